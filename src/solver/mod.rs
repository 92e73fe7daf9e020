//! Placement algorithms on one problem type and one cost function, a file each.
