//! The resumable VM.
//!
//! [`fast`] runs the common cases of the common instructions, and stops at anything else. [`execute`]
//! handles every case of that one instruction. [`interpreter`] alternates between the two, and only
//! between instructions does it collect garbage or end a slice.

mod calls;
mod execute;
mod fast;
mod foresight;
mod frames;
mod guards;
mod interpreter;
mod messages;
mod operators;
mod variables;
mod walk;

pub use foresight::Outlook;
pub use interpreter::{Step, Vm};
