//! The files that other tools read.

use std::time::{Duration, SystemTime};

use base64::prelude::{BASE64_STANDARD, Engine};
use hdrhistogram::Histogram;
use hdrhistogram::serialization::Deserializer;
use hdrhistogram::serialization::interval_log::{IntervalLogIterator, LogEntry};
use tactus_latency::export;
use tactus_latency::plot::{self, Panel};
use tactus_runtime::Timing;

fn timing() -> Timing {
    let mut timing = Timing::default();
    for late_ns in [0, 999, 1000, 2500, 2600, 3000, 12_100] {
        timing.record_lateness(late_ns, 1_000_000);
    }
    timing.work.record(1234).unwrap();
    timing
}

#[test]
fn the_histogram_is_laid_out_as_cyclictests() {
    let mut text = Vec::new();
    export::cyclictest(&timing().lateness, 3, &mut text).unwrap();
    assert_eq!(
        String::from_utf8(text).unwrap(),
        "# Histogram\n000000 000002\n000001 000001\n000002 000002\n# Total: 000000005\n\
         # Min Latencies: 00000\n# Avg Latencies: 00003\n# Max Latencies: 00012\n\
         # Histogram Overflows: 00002\n# Histogram Overflow at cycle number:\n# Thread 0:\n"
    );
}

#[test]
fn the_log_reads_back_as_the_same_histograms() {
    let (timing, mut log) = (timing(), Vec::new());
    export::hdr_log(&timing, SystemTime::now(), Duration::from_secs(3), &mut log).unwrap();
    let read: Vec<(Option<String>, Histogram<u64>)> = IntervalLogIterator::new(&log)
        .filter_map(|entry| match entry.unwrap() {
            LogEntry::Interval(interval) => {
                let bytes = BASE64_STANDARD
                    .decode(interval.encoded_histogram())
                    .unwrap();
                let histogram = Deserializer::new().deserialize(&mut &bytes[..]).unwrap();
                Some((interval.tag().map(|tag| tag.as_str().to_owned()), histogram))
            }
            _ => None,
        })
        .collect();
    assert_eq!(read.len(), 5);
    assert_eq!(read[0], (None, timing.lateness));
    assert_eq!(read[2], (Some("work".to_owned()), timing.work));
}

#[test]
fn a_title_stays_text_in_the_plot_and_an_empty_histogram_is_no_trouble() {
    let timing = timing();
    let series = vec![("Lateness", &timing.lateness), ("Bus", &timing.bus)];
    let title = "<script>&.nc".to_owned();
    let svg = plot::svg(&[Panel { title, series }]).unwrap();
    assert!(svg.contains("&lt;script&gt;&amp;.nc") && !svg.contains("<script"));
    assert!(svg.contains("p99 12.1 µs") && !svg.contains("NaN"));
}
