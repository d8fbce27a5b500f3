//! Queries as plans, and running a plan once.
