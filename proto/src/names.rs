//! Suggestions for mistyped names.

const MOST_NAMES_LISTED: usize = 12;

/// The known name that `wrong` is most likely a slip for, if any is close.
pub fn nearest<'a>(wrong: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    // The comparison is quadratic, and nothing this long is a slip of the finger. Nor is a name of many times the length.
    if wrong.len() > 256 {
        return None;
    }
    let wrong = wrong.to_lowercase();
    known
        .into_iter()
        .filter(|name| name.len() <= 8 * wrong.len())
        .map(|name| (strsim::normalized_damerau_levenshtein(&wrong, &name.to_lowercase()), name))
        .filter(|(likeness, _)| *likeness >= 0.5)
        .min_by(|a, b| b.0.total_cmp(&a.0))
        .map(|(_, name)| name)
}

/// What to say after an unknown name: the nearest one, or else the choice.
pub fn suggestion<'a>(wrong: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<&str> = known.into_iter().collect();
    match nearest(wrong, known.iter().copied()) {
        Some(name) => format!("did you mean `{name}`?"),
        None if known.is_empty() => "there are none".to_owned(),
        None => format!("choose from {}", list(known)),
    }
}

/// Names in backquotes, cut short where there are many.
pub fn list<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let mut names = names.into_iter();
    let shown: Vec<String> = names.by_ref().take(MOST_NAMES_LISTED).map(|name| format!("`{name}`")).collect();
    match names.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn suggests_the_near_name_or_lists_the_choice() {
        assert_eq!(suggestion("untl", ["links", "until"]), "did you mean `until`?");
        assert_eq!(suggestion("CPU", ["frame", "cpu"]), "did you mean `cpu`?");
        assert_eq!(suggestion("zebra", ["in", "out"]), "choose from `in`, `out`");
        assert_eq!(suggestion("in", []), "there are none");
    }
}
