# Sourced from the project's root by what builds for the browser. It leaves the shell in this folder.
# rustup's compiler is used if it has the target, and otherwise Debian's, which apt installs.

if [ -z "${CROSS:-}" ] && rustup target list --installed 2>/dev/null | grep -qx wasm32-unknown-unknown; then
    build_std=
else
    . .ci/cross.sh
    install_packages lld-22
    export CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER=wasm-ld-22
    build_std=-Zbuild-std=std,panic_abort
fi
cd bindings/wasm
built=${CARGO_TARGET_DIR:-target}/wasm32-unknown-unknown

for_wasm() { cargo "$@" $build_std --target wasm32-unknown-unknown; }

# bindgen FOLDER MODULE… writes the modules there, with their JavaScript.
bindgen() { cargo run --locked --package bindgen -- "$@"; }

# Makes a module smaller, in place.
shrink() {
    npx --yes --package binaryen@132.0.0 wasm-opt -Oz --one-caller-inline-max-function-size 0 \
        --reorder-functions-by-name --strip-debug "$1" -o "$1"
}
