//! Every solver against exhaustive searches that share no code with it, on seeded random problems.

mod judge;
mod misses;
mod placements;
mod random;
