//! The parts of a Markdown file that can be checked.

use std::path::{Path, PathBuf};

use pulldown_cmark::{CodeBlockKind, Event, Options, Parser, Tag, TagEnd};

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

#[track_caller]
pub fn read(path: impl AsRef<Path>) -> String {
    let path = root().join(path);
    std::fs::read_to_string(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

#[derive(Default)]
pub struct Page {
    pub path: PathBuf,
    pub blocks: Vec<Block>,
    pub links: Vec<String>,
    pub anchors: Vec<String>,
}

pub struct Block {
    /// The path and the line, for messages.
    pub place: String,
    /// What follows the opening fence, such as `rust,ignore`.
    pub info: String,
    pub text: String,
    /// The line above the fence.
    above: String,
}

impl Block {
    /// The path in a comment above the block. `<!-- from PATH -->` names the source that it is cut
    /// from, and `<!-- file PATH -->` the file that the reader is to save it as.
    pub fn marked(&self, word: &str) -> Option<&str> {
        self.above.strip_prefix(&format!("<!-- {word} "))?.strip_suffix(" -->")
    }
}

impl Page {
    pub fn open(path: impl AsRef<Path>) -> Self {
        Self::parse(path.as_ref(), &read(&path))
    }

    pub fn parse(path: &Path, source: &str) -> Self {
        let mut page = Self { path: path.to_owned(), ..Self::default() };
        let mut text = String::new();
        let mut info = String::new();
        for (event, span) in Parser::new_ext(source, Options::ENABLE_TABLES).into_offset_iter() {
            match event {
                Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
                    page.links.push(dest_url.into_string());
                }
                Event::Start(Tag::Heading { .. }) => text.clear(),
                Event::Start(Tag::CodeBlock(kind)) => {
                    text.clear();
                    info = match kind {
                        CodeBlockKind::Fenced(info) => info.into_string(),
                        CodeBlockKind::Indented => String::new(),
                    };
                }
                Event::Text(part) | Event::Code(part) => text.push_str(&part),
                Event::End(TagEnd::Heading(_)) => page.anchors.push(anchor(&text)),
                Event::End(TagEnd::CodeBlock) => {
                    let before = source[..span.start].lines();
                    page.blocks.push(Block {
                        place: format!("{}:{}", path.display(), before.clone().count() + 1),
                        info: info.clone(),
                        text: text.clone(),
                        above: before.last().unwrap_or_default().to_owned(),
                    });
                }
                _ => {}
            }
        }
        page
    }
}

/// As GitHub and rustdoc name a heading.
fn anchor(heading: &str) -> String {
    let is_kept = |letter: &char| letter.is_alphanumeric() || matches!(letter, '-' | '_');
    heading.to_lowercase().replace(' ', "-").chars().filter(is_kept).collect()
}

/// Compares output with what a page shows, in which `…` stands for any part of a line.
#[track_caller]
pub fn assert_shown(block: &Block, shown: &[&str], printed: &[&str]) {
    let fits = |(shown, printed): (&&str, &&str)| {
        let parts: Vec<_> = shown.split('…').map(regex::escape).collect();
        regex::Regex::new(&format!("^{}$", parts.join(".*"))).unwrap().is_match(printed)
    };
    assert!(
        shown.len() == printed.len() && shown.iter().zip(printed).all(fits),
        "{} shows\n{}\nbut this was printed:\n{}",
        block.place,
        shown.join("\n"),
        printed.join("\n"),
    );
}
