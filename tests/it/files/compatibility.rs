//! Files as earlier versions left them.
