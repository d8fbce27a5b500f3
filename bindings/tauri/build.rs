fn main() {
    // No command gets a permission of its own, since none is of use alone: see permissions/.
    tauri_plugin::Builder::new(&[]).build();
}
