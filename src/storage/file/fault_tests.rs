//! Failing and cutting off each file operation in turn.
