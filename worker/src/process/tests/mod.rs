//! What the tests of the scheduler and of the whole process share.

mod sandboxed;
mod scheduling;

use crate::run::tests::setup;
use rex_protocol::{FrameReader, FromWorker, Outcome, RunId, ScriptId, Start, ToWorker, encode};

const SCRIPTS: [&str; 5] = [
    "1",
    "while true do end",
    "time.sleep(1)",
    "s = 'x' for i in 1..20 do s += s end time.sleep(1) s.size",
    "markdown.render('[a]\n\n[a]: /b') + crypto.hash('sha1', time.uuid())",
];
const QUICK: u32 = 0;
const SPIN: u32 = 1;
const NAP: u32 = 2;
const HOLD_A_MEGABYTE: u32 = 3;
const USE_LIBRARIES: u32 = 4;

fn start(script: u32) -> Vec<u8> {
    encode(&Start { chain: vec![ScriptId(script)].into(), ..Start::default() })
}

fn summary(frame: FromWorker) -> String {
    match frame {
        FromWorker::Call { id, .. } => format!("call {}", id.0),
        FromWorker::Done { id, outcome, .. } => match outcome {
            Outcome::Reply { .. } | Outcome::Finished { .. } => format!("reply {}", id.0),
            Outcome::Failed { .. } => format!("failed {}", id.0),
            Outcome::Shed => format!("shed {}", id.0),
            Outcome::Cancelled { computing: None } => format!("cancelled {}", id.0),
            Outcome::Cancelled { computing: Some(at) } => {
                format!("cancelled {} in {}", id.0, at.file)
            }
            other => format!("{other:?}"),
        },
        FromWorker::Offer { id, .. } => format!("offer {}", id.0),
        FromWorker::FailureHeaders { headers, .. } => {
            let names: Vec<_> =
                headers.iter().map(|(name, _)| String::from_utf8_lossy(name)).collect();
            format!("keep {}", names.join(" "))
        }
        other => format!("{other:?}"),
    }
}
