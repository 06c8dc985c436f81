//! `perennial watch`: scoring a stream as it arrives, and surviving a restart.
