use std::time::{Duration, UNIX_EPOCH};

use canon::{Timestamp, Window};

#[test]
fn rfc_3339_is_read_and_written() {
    // Seconds from `date -ud TEXT +%s`.
    for (text, seconds, written) in [
        ("2024-10-27T03:33:20Z", 1_730_000_000, "2024-10-27T03:33:20Z"),
        ("2024-10-27T05:33:20.50+02:00", 1_730_000_000, "2024-10-27T03:33:20.500Z"),
        ("1969-12-31t23:59:59.000001z", -1, "1969-12-31T23:59:59.000001Z"),
    ] {
        let time: Timestamp = text.parse().unwrap();
        assert_eq!((time.unix(), time.to_string().as_str()), (seconds, written));
    }
    for text in
        ["2026-02-30T00:00:00Z", "2026-01-01", "2026-01-01T00:00:00", "2026-01-01X00:00:00Z"]
    {
        assert!(text.parse::<Timestamp>().is_err(), "{text}");
    }
    assert_eq!(Timestamp::from_unix(i64::MAX).to_string(), i64::MAX.to_string());
    let before = Timestamp::from(UNIX_EPOCH - Duration::from_millis(1250));
    assert_eq!(before.to_string(), "1969-12-31T23:59:58.750Z");
}

#[test]
fn a_window_includes_its_start_only() {
    let at = |seconds| Some(Timestamp::from_unix(seconds));
    let window = Window::new(at(10), at(20));
    assert_eq!([9, 10, 19, 20].map(|t| window.contains(at(t))), [false, true, true, false]);
    assert!(Window::default().contains(None));
    assert!(!Window::new(at(10), None).contains(None) && !Window::new(None, at(10)).contains(None));
}
