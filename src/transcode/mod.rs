//! Reads and writes pictures, in a bounded pool away from the async threads.
