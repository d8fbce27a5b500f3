# The tests on real Linux, Windows and macOS, and the command built for each.
#
# This workflow has not run yet. So far the Windows build has run only under Wine (.ci/windows), and
# the macOS one has only passed clippy (.ci/macos).
name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

env:
  CARGO_INCREMENTAL: 0
  CARGO_TERM_COLOR: always

defaults:
  run:
    shell: bash

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      # Tests compare files byte for byte.
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - run: rustup update stable && rustup default stable && rustup component add clippy
      - run: cargo clippy --locked --all-targets -- -D warnings
      - run: cargo test --locked --no-fail-fast

  desktop:
    strategy:
      fail-fast: false
      matrix:
        check: [tauri, iced]
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - run: rustup update stable && rustup default stable
      - run: .ci/${{ matrix.check }}

  binaries:
    strategy:
      fail-fast: false
      matrix:
        include:
          # The oldest Ubuntu on offer, so that the binary asks for an old C library.
          - { os: ubuntu-22.04, target: x86_64-unknown-linux-gnu, file: rilldb }
          - { os: ubuntu-22.04-arm, target: aarch64-unknown-linux-gnu, file: rilldb }
          - { os: windows-latest, target: x86_64-pc-windows-msvc, file: rilldb.exe }
          - { os: macos-latest, target: aarch64-apple-darwin, file: rilldb }
          - { os: macos-latest, target: x86_64-apple-darwin, file: rilldb }
    if: github.event_name != 'pull_request'
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - run: rustup update stable && rustup default stable && rustup target add ${{ matrix.target }}
      - run: cargo build --locked --release --bin rilldb --target ${{ matrix.target }}
      # In an archive, since an artifact loses the permission to execute.
      - run: |
          cp target/${{ matrix.target }}/release/${{ matrix.file }} .
          tar -czf rilldb-${{ matrix.target }}.tar.gz ${{ matrix.file }} README.md LICENSE-*
      - uses: actions/upload-artifact@v4
        with:
          name: rilldb-${{ matrix.target }}
          path: rilldb-${{ matrix.target }}.tar.gz
          if-no-files-found: error
