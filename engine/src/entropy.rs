//! Request ids and run seeds, from the operating system's generator, or a simulation's seed.

use rex_system::clock;
use std::cell::RefCell;
use std::fmt;
use uuid::Uuid;

/// One system call serves some eighty requests.
const STOCK_BYTES: usize = 4096;

thread_local! {
    static STOCK: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

pub fn random_bytes<const N: usize>() -> [u8; N] {
    if clock::is_simulated() {
        return std::array::from_fn(|_| fastrand::u8(..));
    }
    STOCK.with_borrow_mut(|stock| {
        if stock.len() < N {
            stock.resize(STOCK_BYTES, 0);
            #[expect(clippy::disallowed_methods, reason = "this is the one source")]
            getrandom::fill(stock).expect("Linux's generator doesn't fail once it is seeded");
        }
        let rest = stock.len() - N;
        let mut bytes = [0; N];
        bytes.copy_from_slice(&stock[rest..]);
        stock.truncate(rest);
        bytes
    })
}

/// Ties an error answer to its lines in the log.
#[derive(Clone, Copy, Debug)]
pub struct RequestId(Uuid);

impl RequestId {
    pub fn random() -> Self {
        Self(uuid::Builder::from_random_bytes(random_bytes()).into_uuid())
    }

    pub fn as_u128(self) -> u128 {
        self.0.as_u128()
    }

    pub fn text(self, buffer: &mut [u8; uuid::fmt::Hyphenated::LENGTH]) -> &str {
        self.0.hyphenated().encode_lower(buffer)
    }
}

impl fmt::Display for RequestId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
