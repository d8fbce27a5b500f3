//! Which way a file is saved.

use crate::storage::os::Writing;

/// How many of the unsaved commits merely add lines at the end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Appendable {
    None,
    Some,
    All,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Facts {
    /// How another program that has the file open writes to it.
    pub holder: Option<Writing>,
    pub appendable: Appendable,
    /// Whether it has lines that `compact` was asked to clear away, or that are not even text.
    pub is_untidy: bool,
    /// Whether somebody wrote to the file during an earlier attempt.
    pub is_contended: bool,
    /// Whether it exists, will go on existing, and cannot or must not be replaced.
    pub must_keep_inode: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Choice {
    /// The commits that can be; any others are left for the next choice.
    Append,
    Exchange,
    InPlace,
    Wait,
}

pub(super) fn choose(facts: Facts) -> Choice {
    match (facts.holder, facts.appendable) {
        // Its next write would go over our lines.
        (Some(Writing::Anywhere), _) | (Some(Writing::AtTheEnd), Appendable::None) => Choice::Wait,
        (Some(Writing::AtTheEnd), _) => Choice::Append,
        (None, Appendable::All) if !facts.is_untidy => Choice::Append,
        (None, Appendable::Some | Appendable::All) if facts.is_contended => Choice::Append,
        (None, _) if facts.must_keep_inode => Choice::InPlace,
        (None, _) => Choice::Exchange,
    }
}

#[cfg(test)]
mod tests {
    use super::Choice::*;
    use super::*;

    #[test]
    fn a_held_file_is_only_ever_appended_to() {
        let plain = Facts {
            holder: None,
            appendable: Appendable::None,
            is_untidy: false,
            is_contended: false,
            must_keep_inode: false,
        };
        // With no, some and only new lines to write.
        for (facts, expected) in [
            (plain, [Exchange, Exchange, Append]),
            (Facts { must_keep_inode: true, ..plain }, [InPlace, InPlace, Append]),
            (Facts { is_untidy: true, ..plain }, [Exchange, Exchange, Exchange]),
            (Facts { is_untidy: true, is_contended: true, ..plain }, [Exchange, Append, Append]),
            (
                Facts { holder: Some(Writing::AtTheEnd), is_untidy: true, ..plain },
                [Wait, Append, Append],
            ),
            (Facts { holder: Some(Writing::Anywhere), must_keep_inode: true, ..plain }, [Wait; 3]),
        ] {
            let all = [Appendable::None, Appendable::Some, Appendable::All];
            assert_eq!(
                all.map(|appendable| choose(Facts { appendable, ..facts })),
                expected,
                "{facts:?}"
            );
        }
    }
}
