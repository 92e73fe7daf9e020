//! Runs the shipped placement code against traffic on virtual time.
