use super::unicode::each_other_case;
use super::*;
use crate::query::filter::translate;

const PIECES: &str = r"a b k s K ſ é É ß ı İ σ 中 😀 0 7 _ - - . ^ $ | ( ( ) ) ) (?: (?i) (?-i) (?i: (?m) (?s) (?x) (?R) (?U) (?-u: (?<n> (?= [ [ [^ ] ] ] * + ? { } {2} {1,2} {0,} {2,1} , & && ~~ -- # : \ \d \D \w \W \s \S \b \B \A \z \Z \n \r \. \- \] \x41 \x{e9} \u00C9 \1 \e \pL \p{Lu} \P{Ll} \p{Greek} [:alpha:] [:^lower:] [:punct:] [:no:] a-z [a-z] [^k] [à-ÿ] [\w--a]";
const LETTERS: &str = "aabAkK\u{212A}sSſéÉßẞıİiIσςΣ中😀07_-.]&#: \n\r";

#[test]
fn a_pattern_matches_the_texts_that_it_does_with_the_regex_crate() {
    let mut random = fastrand::Rng::with_seed(1);
    let pieces: Vec<&str> = PIECES.split(' ').chain([" ", " ", "\n"]).collect();
    let letters: Vec<char> = LETTERS.chars().collect();
    let mut compared = 0;
    for _ in 0..4000 {
        let source: String =
            (0..random.usize(1..7)).map(|_| *random.choice(&pieces).unwrap()).collect();
        let [i, m, s, x] = [(); 4].map(|()| random.u8(..3) == 0);
        let pattern = translate(&source, m);
        macro_rules! built {
            ($builder:ty) => {
                <$builder>::new(&pattern)
                    .case_insensitive(i)
                    .multi_line(m)
                    .dot_matches_new_line(s)
                    .ignore_whitespace(x)
                    .build()
            };
        }
        let case = format!("{pattern:?} with imsx {:?}", [i, m, s, x]);
        match (built!(RegexBuilder), built!(regex::bytes::RegexBuilder)) {
            (Ok(ours), Ok(theirs)) => {
                compared += 1;
                for _ in 0..40 {
                    let text: String =
                        (0..random.usize(..5)).map(|_| *random.choice(&letters).unwrap()).collect();
                    let expected = theirs.is_match(text.as_bytes());
                    assert_eq!(ours.is_match(text.as_bytes()), expected, "{case} on {text:?}");
                }
            }
            (Err(error), Ok(_)) => assert!(error.to_string().contains("(?-u)"), "{case}: {error}"),
            // Two groups may have one name here, and `(?-u)` is not checked within a class.
            (Ok(_), Err(error)) => assert!(
                source.matches("(?<n>").count() > 1 || source.contains("(?-u"),
                "{case}: {error}"
            ),
            (Err(_), Err(_)) => {}
        }
    }
    assert!(compared > 1000, "{compared}");
}

#[test]
fn each_letter_has_the_cases_that_it_has_with_the_regex_crate() {
    use regex_syntax::hir::{ClassUnicode, ClassUnicodeRange};

    for letter in '\0'..='\u{1FFFF}' {
        let mut ours = vec![letter];
        each_other_case(letter..=letter, &mut |other| ours.push(other));
        ours.sort_unstable();
        let mut class = ClassUnicode::new([ClassUnicodeRange::new(letter, letter)]);
        class.case_fold_simple();
        let theirs: Vec<char> =
            class.iter().flat_map(|range| range.start()..=range.end()).collect();
        assert_eq!(ours, theirs, "{:X}", u32::from(letter));
    }
}

#[test]
fn a_pattern_that_is_too_large_or_too_deep_is_refused() {
    let build = |pattern: &str| RegexBuilder::new(pattern).size_limit(2 << 20).build();
    for large in ["(.{999}){999}".to_owned(), r"\pL".repeat(1000)] {
        assert!(matches!(build(&large), Err(Error::CompiledTooBig(_))));
    }
    for (open, close) in [("(", ")"), ("[", "]"), ("", "*")] {
        let deep = format!("{}a{}", open.repeat(9000), close.repeat(9000));
        assert!(matches!(build(&deep), Err(Error::Syntax(_))));
    }
}

#[test]
fn a_question_mark_after_a_blank_makes_a_repetition_optional_but_a_count_lazy() {
    for pattern in ["^a+ ?b", "^a+#c\n?b", "^a+?b", "^a? ?b", "^a{2} ?b", "^a+? ?b"] {
        let pattern = format!("(?x){pattern}");
        let ours = RegexBuilder::new(&pattern).build().unwrap();
        let theirs = regex::Regex::new(&pattern).unwrap();
        for text in ["b", "ab", "aab"] {
            assert_eq!(
                ours.is_match(text.as_bytes()),
                theirs.is_match(text),
                "{pattern} on {text}"
            );
        }
    }
}
