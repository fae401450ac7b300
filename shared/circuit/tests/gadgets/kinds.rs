use ari_circuit::{FieldCheck, Kind, Plain, to_bits};
use rand::RngExt;
use rand::seq::IndexedRandom;
use serde_json::Value;

fn check(kind: Kind, field: &[u8], padded: bool) -> Option<usize> {
    let b = Plain::default();
    let mut check = FieldCheck::new(&b, kind);
    to_bits(field).chunks(5).for_each(|bytes| check.advance(&b, bytes));
    let (verdict, padding) = check.finish(&b, padded);
    verdict.then(|| crate::number(&padding))
}

#[test]
fn each_kind_admits_its_own_and_refuses_breakouts() {
    let cases: [(Kind, &[&str], &[&str]); 6] = [
        (
            Kind::JsonString,
            &["", r#"a \"b\" \\ \u00e9 é {}"#],
            &[r#"a","x":"b"#, "a\\", r#"\\""#, "a\r\nb", r"\u00", r"\u00g0", r"\x"],
        ),
        (
            Kind::JsonValue,
            &["-1.5e+3", "null", r#"[{"a": "]},\"", "b": [true, false]}]"#],
            &["", r#"1,"x":2"#, "1}", "}{", "[1", r#""a"#, "[/*]*/", "['a']", "[\n]", "[\\]"],
        ),
        (Kind::Integer, &["0", "1234567890"], &["", "-1", "1,2", "1 "]),
        (Kind::UrlComponent, &["", "a-b._~%2F"], &["a&b=c", "a b", "/../", "a#", "%2", "%%20"]),
        (Kind::PathSegment, &["me@a.b"], &["", "..", ".", "a/../b", "%2e%2e", "a?b", "a:b"]),
        (Kind::HeaderValue, &["", "Bearer a~b"], &["a\r\nX: b", "a\n", "\x7f", "é"]),
    ];
    for (kind, good, bad) in cases {
        for (values, fits) in [(good, true), (bad, false)] {
            for value in values {
                assert_eq!(kind.accepts(value.as_bytes()), fits, "{kind:?} {value:?}");
                for padding in [0, 1, 8] {
                    let field = [value.as_bytes(), &vec![0; padding]].concat();
                    assert_eq!(check(kind, &field, true), fits.then_some(padding), "{value:?}");
                }
            }
        }
    }
}

#[test]
fn padding_is_all_zeros_and_only_where_allowed() {
    assert_eq!(check(Kind::JsonString, b"ab\0c\0", true), None);
    assert_eq!(check(Kind::JsonString, b"ab\0", false), None);
    assert!(!Kind::JsonString.accepts(b"ab\0"));
}

#[test]
fn nesting_cannot_wrap_the_depth_counter() {
    let nest = |open, close| ["[".repeat(open), "]".repeat(close)].concat().into_bytes();
    assert!(Kind::JsonValue.accepts(&nest(63, 63)));
    assert!(!Kind::JsonValue.accepts(&nest(64, 0)));
    assert!(!Kind::JsonValue.accepts(&nest(0, 64)));
}

#[test]
fn no_accepted_field_changes_the_members_that_serde_json_sees() {
    let mut rng = crate::rng(3);
    let pieces = ["\"", "\\", "{", "}", "[", "]", ",", ":", "1", "\"x\":", "\\u0022", " "];
    let mut parsed = 0;
    for _ in 0..40_000 {
        let len = rng.random_range(1..7);
        let field: String = (0..len).map(|_| *pieces.choose(&mut rng).unwrap()).collect();
        for (kind, quote) in [(Kind::JsonString, "\""), (Kind::JsonValue, "")] {
            let alone = serde_json::from_str::<Value>(&format!("{quote}{field}{quote}")).ok();
            let request = format!(r#"{{"a":{quote}{field}{quote},"b":2}}"#);
            let accepted = kind.accepts(field.as_bytes());
            assert!(accepted || alone.is_none(), "{kind:?} refuses {field}");
            if let (true, Ok(request)) = (accepted, serde_json::from_str::<Value>(&request)) {
                assert_eq!(request, serde_json::json!({"a": alone.unwrap(), "b": 2}));
                parsed += 1;
            }
        }
    }
    assert!(parsed > 5_000);
}
