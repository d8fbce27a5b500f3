//! What holds for every page.

use std::path::{Path, PathBuf};

use super::markdown::{Block, Page, read, root};

fn markdown_in(folder: &str) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(root().join(folder)).unwrap();
    let paths = entries.map(|entry| Path::new(folder).join(entry.unwrap().file_name()));
    paths.filter(|path| path.extension().is_some_and(|extension| extension == "md")).collect()
}

#[track_caller]
fn assert_no_page_has(faults: impl Fn(&Page) -> Vec<String>) {
    let paths = [markdown_in(""), markdown_in("docs")].concat();
    let found: Vec<_> = paths.iter().flat_map(|path| faults(&Page::open(path))).collect();
    assert!(found.is_empty(), "\n{}", found.join("\n"));
}

fn sample(text: &str) -> Page {
    Page::parse(Path::new("docs/sample.md"), text)
}

fn hidden_lines(page: &Page) -> Vec<String> {
    let mut faults = Vec::new();
    // Rustdoc takes a block without a language for Rust.
    for block in page.blocks.iter().filter(|it| it.info.is_empty() || it.info.starts_with("rust")) {
        for line in block.text.lines().map(str::trim) {
            if line == "#" || line.starts_with("# ") {
                faults.push(format!("{}: only rustdoc hides `{line}`", block.place));
            }
        }
    }
    faults
}

#[test]
fn no_page_shows_a_hidden_doctest_line() {
    let page = sample("```rust\n#[test]\n  # Ok(())\n```\n```sh\n# A comment.\n```");
    assert_eq!(hidden_lines(&page), ["docs/sample.md:1: only rustdoc hides `# Ok(())`"]);
    assert_no_page_has(hidden_lines);
}

fn leads_somewhere(page: &Page, link: &str) -> bool {
    let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
    let has_anchor = |page: &Page| page.anchors.iter().any(|it| it == anchor);
    if file.is_empty() {
        return has_anchor(page);
    }
    let target = root().join(&page.path).with_file_name(file);
    target.exists() && (anchor.is_empty() || has_anchor(&Page::open(&target)))
}

fn broken_links(page: &Page) -> Vec<String> {
    let relative = page.links.iter().filter(|link| !link.contains("://"));
    let broken = relative.filter(|link| !leads_somewhere(page, link));
    broken.map(|link| format!("{}: `{link}` leads nowhere", page.path.display())).collect()
}

#[test]
fn relative_links_lead_to_a_file_and_its_heading() {
    let good = sample("# `$now`, again\n[a](#now-again) [b](../README.md#license)");
    assert!(broken_links(&good).is_empty());
    assert_eq!(broken_links(&sample("[a](#no) [b](../README.md#no) ![c](no.png)")).len(), 3);
    assert_no_page_has(broken_links);
}

/// Whole lines, whatever their indentation.
fn unindented(text: &str) -> String {
    text.trim().lines().map(|line| format!("\n{}\n", line.trim())).collect()
}

/// A line `// ...` in the block stands for lines that are left out.
fn is_cut_from(block: &Block, path: &str) -> bool {
    let source = unindented(&read(path));
    let mut rest = source.as_str();
    for piece in unindented(&block.text).split("\n// ...\n") {
        match rest.split_once(piece) {
            Some((_, after)) => rest = after,
            None => return false,
        }
    }
    true
}

fn unchecked_code(page: &Page) -> Vec<String> {
    let mut faults = Vec::new();
    for block in &page.blocks {
        match block.marked("from") {
            Some(path) if !is_cut_from(block, path) => {
                faults.push(format!("{}: {path} does not have these lines", block.place));
            }
            None if block.info.contains("ignore") => {
                faults.push(format!("{}: needs `<!-- from PATH -->` above it", block.place));
            }
            _ => {}
        }
    }
    faults
}

#[test]
fn code_that_is_no_doctest_is_cut_from_a_source_file() {
    let page = sample("```rust,ignore\n```\n<!-- from src/lib.rs -->\n```rust\nmod nothing;\n```");
    assert_eq!(unchecked_code(&page).len(), 2);
    assert_no_page_has(unchecked_code);
}

#[test]
fn the_desktop_pages_have_no_sketch_in_any_language() {
    // Only the first one's Rust is a doctest.
    for (path, exempt) in [("docs/gui.md", ["sh", "rust"]), ("docs/tauri.md", ["sh", "toml"])] {
        for block in Page::open(path).blocks {
            let is_checked = block.marked("from").is_some() || exempt.contains(&&*block.info);
            assert!(is_checked, "{}: needs `<!-- from PATH -->` above it", block.place);
        }
    }
}

#[test]
fn every_page_is_in_the_table_of_contents_and_in_rustdoc() {
    let contents = Page::open("README.md").links;
    let modules = read("src/manual.rs");
    for path in markdown_in("docs") {
        let name = path.file_name().unwrap().to_str().unwrap();
        assert!(contents.contains(&format!("docs/{name}")), "README.md lacks {name}");
        assert!(modules.contains(&format!("\"{name}\"")), "src/manual.rs lacks {name}");
    }
}
