//! What holds for every page.

use std::path::{Path, PathBuf};

use super::markdown::{Page, read, root};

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
