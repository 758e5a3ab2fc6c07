//! Keeping CPUs out of idle states that are slow to leave.

use std::fs::File;
use std::io::{self, Write};

use crate::Problem;

/// Keeps all CPUs out of deep idle states until it is dropped, or the process ends.
#[derive(Debug)]
#[must_use = "the request ends when the guard is dropped"]
pub struct CpuLatencyGuard {
    _request: File,
}

/// Asks through `/dev/cpu_dma_latency` that CPUs wake with no delay.
pub fn hold_cpu_latency() -> Result<CpuLatencyGuard, Problem> {
    request_no_latency("/dev/cpu_dma_latency").map_err(|error| Problem::CpuLatency {
        cause: error.to_string(),
    })
}

fn request_no_latency(path: impl AsRef<std::path::Path>) -> io::Result<CpuLatencyGuard> {
    let mut request = File::options().write(true).open(path)?;
    request.write_all(&0_i32.to_ne_bytes())?;
    Ok(CpuLatencyGuard { _request: request })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_request_is_a_32_bit_zero() {
        let device = tempfile::NamedTempFile::new().unwrap();
        let _guard = request_no_latency(&device).unwrap();
        assert_eq!(std::fs::read(&device).unwrap(), [0; 4]);
    }

    #[test]
    fn a_missing_device_is_not_created() {
        let dev = tempfile::tempdir().unwrap();
        let error = request_no_latency(dev.path().join("cpu_dma_latency")).unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::NotFound);
    }
}
