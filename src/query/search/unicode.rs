//! Unicode's decompositions and word boundaries. Their tables are too much to download, so a
//! browser is asked for its own.

pub(super) use source::{each_decomposed, each_word};

#[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
mod source {
    use unicode_normalization::UnicodeNormalization;
    use unicode_segmentation::UnicodeSegmentation;

    /// The characters of the text in the normal form KD.
    pub fn each_decomposed(text: &str, visit: &mut dyn FnMut(char)) {
        text.nfkd().for_each(visit);
    }

    pub fn each_word(text: &str, visit: &mut dyn FnMut(&str)) {
        text.unicode_words().for_each(visit);
    }
}

#[cfg(all(target_family = "wasm", target_os = "unknown"))]
mod source {
    use js_sys::Intl::Segmenter;
    use js_sys::{Array, JsString, Object, Reflect};

    thread_local! {
        static SEGMENTER: Segmenter = {
            let options = Object::new();
            let _ = Reflect::set(&options, &"granularity".into(), &"word".into());
            // A fixed language, so that the user's does not change a result.
            Segmenter::new(&Array::of1(&"en".into()), &options)
        };
    }

    /// The characters of the text in the normal form KD.
    pub fn each_decomposed(text: &str, visit: &mut dyn FnMut(char)) {
        String::from(JsString::from(text).normalize("NFKD")).chars().for_each(visit);
    }

    pub fn each_word(text: &str, visit: &mut dyn FnMut(&str)) {
        let segments = SEGMENTER.with(|segmenter| segmenter.segment(text));
        let mut next = 0;
        while let Some(found) = segments.containing(next) {
            let segment = found.segment();
            next += segment.length();
            let segment = String::from(segment);
            if segment.chars().any(char::is_alphanumeric) {
                visit(&segment);
            }
        }
    }
}
