use std::net::{IpAddr, Ipv6Addr};
use std::num::NonZeroUsize;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use lru::LruCache;

/// A token bucket for each of the clients seen last, which bounds its memory at about 8 MB.
pub(super) struct RateLimiter {
    start: Instant,
    interval: Duration,
    /// The time after `start` at which each client's bucket is full again.
    full_at: Mutex<LruCache<IpAddr, Duration>>,
}

impl RateLimiter {
    pub(super) fn new(per_minute: u32, start: Instant) -> Option<Self> {
        let interval = MINUTE.checked_div(per_minute)?;
        Some(Self { start, interval, full_at: Mutex::new(LruCache::new(CLIENTS)) })
    }

    /// Spends a token, or says how long the next one takes.
    pub(super) fn admit(&self, client: IpAddr, now: Instant) -> Result<(), Duration> {
        let client = match client {
            // One subscriber has at least a /64.
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            other => other,
        };
        let now = now.saturating_duration_since(self.start);
        let mut clients = self.full_at.lock().unwrap_or_else(PoisonError::into_inner);
        let full_at = clients.get_or_insert_mut(client, || now);
        let later = now.max(*full_at) + self.interval;
        match (later - now).saturating_sub(MINUTE) {
            Duration::ZERO => *full_at = later,
            wait => return Err(wait),
        }
        Ok(())
    }
}

const MINUTE: Duration = Duration::from_secs(60);
const CLIENTS: NonZeroUsize = NonZeroUsize::new(100_000).unwrap();

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_minute_may_be_spent_at_once_and_accrues_evenly() {
        let (start, second) = (Instant::now(), Duration::from_secs(1));
        let limiter = RateLimiter::new(30, start).unwrap();
        let admit =
            |client: &str, at: u32| limiter.admit(client.parse().unwrap(), start + second * at);
        assert!((0..30).all(|_| admit("2001:db8::1", 0).is_ok()));
        assert_eq!(admit("2001:db8::2", 0), Err(second * 2));
        assert_eq!(admit("2001:db8:0:1::1", 0), Ok(()));
        assert_eq!(admit("2001:db8::1", 1), Err(second));
        assert_eq!(admit("2001:db8::1", 2), Ok(()));
        assert_eq!((0..100).filter(|_| admit("2001:db8::1", 1000).is_ok()).count(), 30);
    }

    #[test]
    fn memory_is_bounded() {
        let now = Instant::now();
        let limiter = RateLimiter::new(1, now).unwrap();
        for client in 0..110_000u32 {
            limiter.admit(client.to_be_bytes().into(), now).unwrap();
        }
        assert_eq!(limiter.full_at.lock().unwrap().len(), 100_000);
    }
}
