//! The near miss in an error message.

/// "; did you mean `x`?" if a known word is close to `word`, else nothing.
pub(crate) fn did_you_mean<'k>(word: &str, known: impl IntoIterator<Item = &'k str>) -> String {
    let word: String = word.chars().take(64).flat_map(char::to_lowercase).collect();
    let distances =
        known.into_iter().map(|known| (strsim::osa_distance(&word, &known.to_lowercase()), known));
    match distances.min_by_key(|(distance, _)| *distance) {
        Some((distance, known)) if distance <= 1 + word.len() / 5 => {
            format!("; did you mean `{known}`?")
        }
        _ => String::new(),
    }
}
