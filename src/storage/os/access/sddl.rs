//! The access control lists of Windows in their text form, SDDL: `D:`, flags such as `P` for a list
//! that inherits nothing, and then entries of the form `(kind;flags;rights;;;who)`.

/// Whoever owns a file. Windows writes `OW` for it, which Wine cannot read.
const OWNER: &str = ";S-1-3-4";
const SHORT_OWNER: &str = ";OW";
/// The flags of an entry that a folder hands down to its files and folders.
const HANDED_DOWN: &str = "OICI";

#[derive(Clone, Debug)]
pub(super) struct List(pub String);

impl List {
    /// What admits nobody whom one of the two shuts out: the denials of either, the grants of both.
    pub fn stricter(&self, other: &Self) -> Self {
        let (ours, theirs) = (self.entries(""), other.entries(""));
        let is_grant = |entry: &&String| entry.starts_with("A;") || entry.starts_with("XA;");
        let further = theirs.iter().filter(|entry| !ours.contains(entry));
        let denials = ours.iter().chain(further).filter(|entry| !is_grant(entry));
        let grants = ours.iter().filter(is_grant).filter(|entry| theirs.contains(entry));
        Self::protected(denials.chain(grants))
    }

    pub fn for_file(&self) -> Self {
        self.with_owner("")
    }

    pub fn for_folder(&self) -> Self {
        self.with_owner(HANDED_DOWN)
    }

    /// Whether it is what [`Self::for_folder`] makes of `data`.
    pub fn is_for_folder_of(&self, data: &Self) -> bool {
        self.is_protected() && self.entries("") == data.for_folder().entries("")
    }

    pub fn is_protected(&self) -> bool {
        self.0.split('(').next().is_some_and(|flags| flags.contains('P'))
    }

    fn protected<'e>(entries: impl Iterator<Item = &'e String>) -> Self {
        Self(entries.fold("D:P".to_owned(), |list, entry| format!("{list}({entry})")))
    }

    /// With everything for whoever makes the file, who can read the data at that time.
    fn with_owner(&self, flags: &str) -> Self {
        let mut entries = self.entries(flags);
        entries.retain(|entry| !entry.ends_with(OWNER));
        entries.push(format!("A;{flags};FA;;{OWNER}"));
        Self::protected(entries.iter())
    }

    /// Without their brackets, and with these flags for their own.
    fn entries(&self, flags: &str) -> Vec<String> {
        let with_flags = |entry: &str| {
            let (kind, rest) = entry.split_once(';')?;
            let (_, rest) = rest.split_once(';')?;
            Some(format!("{kind};{flags};{}", rest.replace(SHORT_OWNER, OWNER)))
        };
        let list = self.0.split_once('(').and_then(|(_, rest)| rest.strip_suffix(')'));
        list.unwrap_or_default().split(")(").filter_map(with_flags).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::List;

    #[test]
    fn our_files_admit_the_datas_readers_and_their_maker_and_inherit_nothing_else() {
        let data = List("D:AI(D;;FR;;;BG)(A;ID;FA;;;SY)".into());
        assert_eq!(data.for_file().0, "D:P(D;;FR;;;BG)(A;;FA;;;SY)(A;;FA;;;S-1-3-4)");
        let folder = "D:P(D;OICI;FR;;;BG)(A;OICI;FA;;;SY)(A;OICI;FA;;;S-1-3-4)";
        assert_eq!(data.for_folder().0, folder);

        let read_back = List(folder.replace("S-1-3-4", "OW").replace(":P", ":PAI"));
        assert!(read_back.is_for_folder_of(&data));
        assert!(!read_back.is_for_folder_of(&List("D:AI(A;ID;FA;;;SY)".into())));
    }

    #[test]
    fn of_two_lists_every_denial_counts_and_only_a_shared_grant() {
        let a = List("D:(D;;FR;;;BG)(A;ID;FA;;;SY)(A;ID;FR;;;BU)".into());
        let b = List("D:P(D;;FR;;;AN)(A;;FA;;;SY)".into());
        assert_eq!(a.stricter(&b).0, "D:P(D;;FR;;;BG)(D;;FR;;;AN)(A;;FA;;;SY)");
        assert_eq!(List("D:(A;;FA;;;BU)".into()).stricter(&List("D:(A;;FA;;;SY)".into())).0, "D:P");
    }
}
