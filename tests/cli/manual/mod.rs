//! The manual says what is so: its links lead somewhere, and its sessions can be followed.

mod markdown;
mod pages;
mod recipes;
mod testing;
mod tutorial;
