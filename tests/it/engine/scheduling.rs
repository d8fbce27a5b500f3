//! The order of writes, wherever they are made.
