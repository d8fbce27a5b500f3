//! The manual: the pages of the package's `docs` folder. Their code is run by the tests.

// The pages are plain Markdown, in which brackets are not links to items.
#![allow(rustdoc::broken_intra_doc_links, rustdoc::invalid_html_tags, rustdoc::bare_urls)]

/// Makes a module of each page. After `if` come the features that its code needs.
macro_rules! pages {
    ($($(#[$attribute:meta])* $module:ident $file:literal $(if $($feature:literal)+)?;)*) => {$(
        $(#[$attribute])*
        $(#[cfg(any(not(doctest), all($(feature = $feature),+)))])?
        #[doc = include_str!(concat!("../docs/", $file))]
        #[cfg_attr(not(doctest), doc = concat!("\n\n", include_str!("manual_links.html")))]
        pub mod $module {}
    )*};
}

pages! {
    architecture "architecture.md";
    #[cfg(not(doctest))] // `.ci/wasm` builds and runs its code.
    browser "browser.md";
    cli "cli.md";
    coming_from "coming-from.md";
    conventions "conventions.md";
    dashboard "dashboard.md";
    design "design.md";
    files "files.md";
    formats "formats.md";
    gui "gui.md";
    hooks "hooks.md";
    import "import.md";
    javascript "javascript.md";
    json_server "json-server.md";
    live "live.md";
    models "models.md" if "schema" "hashing";
    mongodb "mongodb.md" if "mongodb";
    nested "nested.md";
    performance "performance.md";
    platforms "platforms.md";
    queries "queries.md";
    recipes "recipes.md";
    search "search.md";
    server "server.md" if "server";
    storage "storage.md" if "encryption";
    #[cfg(not(doctest))] // Its code is cut from what `.ci/tauri` builds and runs.
    tauri "tauri.md";
    time "time.md";
    tutorial "tutorial.md";
}

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
mod readme {}
