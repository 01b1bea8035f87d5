//! A time or a value is refused, or reads back as it is printed.

use devsbridge_proto::{time::Seconds, time_text::parse_time, v1::Value};
use devsbridge_xml::{TimeStyle, read_time};

/// Returns whether the input is a time or a value.
pub(crate) fn check(input: &[u8]) -> bool {
    str::from_utf8(input).is_ok_and(|text| time(text) | value(text))
}

fn time(text: &str) -> bool {
    let Ok(time) = parse_time(text) else { return false };
    assert!(time >= 0.0 && time.is_sign_positive(), "{time}");
    assert!(time.is_finite() || !text.contains(|c: char| c.is_ascii_digit()), "a number is taken for infinity");
    assert_eq!(parse_time(&Seconds(time).to_string()), Ok(time));
    for style in [TimeStyle::Clock, TimeStyle::Seconds] {
        assert_eq!(read_time(&style.write(time)), Ok(time));
    }
    true
}

fn value(text: &str) -> bool {
    let Ok(value) = text.parse::<Value>() else { return false };
    value.check_json().unwrap();
    let printed = value.to_string();
    assert!(!printed.contains(['\n', '\r']), "{printed}");
    assert!(printed.starts_with(value.excerpt().trim_end_matches('…')));
    let again: Value = printed.parse().unwrap();
    assert_eq!((again.to_string(), again.value_type()), (printed, value.value_type()));
    assert!(again.is_equivalent(&value) && value.is_equivalent(&again));
    true
}
