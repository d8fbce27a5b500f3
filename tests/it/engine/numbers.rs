//! Integers of any size are exact.
