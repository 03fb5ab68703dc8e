//! The Rex language: compiler and resumable VM.
