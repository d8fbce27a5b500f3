//! How far two byte strings agree, from either end.

/// Whole blocks go first, which the standard library compares many times faster.
const BLOCK: usize = 512;

#[inline]
pub(crate) fn common_start(a: &[u8], b: &[u8]) -> usize {
    let known = if a.len() > BLOCK { equal_first_blocks(a, b) } else { 0 };
    let (mut a, mut b, len) = (&a[known..], &b[known..], a.len());
    while let (Some((ours, a_rest)), Some((theirs, b_rest))) =
        (a.split_first_chunk(), b.split_first_chunk())
    {
        let difference = u64::from_le_bytes(*ours) ^ u64::from_le_bytes(*theirs);
        if difference != 0 {
            return len - a.len() + difference.trailing_zeros() as usize / 8;
        }
        (a, b) = (a_rest, b_rest);
    }
    len - a.len() + a.iter().zip(b).take_while(|(a, b)| a == b).count()
}

#[inline]
pub(crate) fn common_end(a: &[u8], b: &[u8]) -> usize {
    let known = if a.len() > BLOCK { equal_last_blocks(a, b) } else { 0 };
    let (mut a, mut b, len) = (&a[..a.len() - known], &b[..b.len() - known], a.len());
    while let (Some((a_rest, ours)), Some((b_rest, theirs))) =
        (a.split_last_chunk(), b.split_last_chunk())
    {
        let difference = u64::from_le_bytes(*ours) ^ u64::from_le_bytes(*theirs);
        if difference != 0 {
            return len - a.len() + difference.leading_zeros() as usize / 8;
        }
        (a, b) = (a_rest, b_rest);
    }
    len - a.len() + a.iter().rev().zip(b.iter().rev()).take_while(|(a, b)| a == b).count()
}

/// In bytes.
fn equal_first_blocks(a: &[u8], b: &[u8]) -> usize {
    BLOCK * a.chunks_exact(BLOCK).zip(b.chunks_exact(BLOCK)).take_while(|(a, b)| a == b).count()
}

/// In bytes.
fn equal_last_blocks(a: &[u8], b: &[u8]) -> usize {
    BLOCK * a.rchunks_exact(BLOCK).zip(b.rchunks_exact(BLOCK)).take_while(|(a, b)| a == b).count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn they_agree_with_comparing_byte_by_byte() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let longest = [20, 2000][random.usize(..2)];
            let a: Vec<u8> = (0..random.usize(..longest)).map(|_| random.u8(..3)).collect();
            let mut b = a.clone();
            let at = random.usize(..=a.len());
            let end = a.len().min(at + random.usize(..3));
            b.splice(at..end, vec![random.u8(..4); random.usize(..3)]);
            let start = a.iter().zip(&b).take_while(|(a, b)| a == b).count();
            let end = a.iter().rev().zip(b.iter().rev()).take_while(|(a, b)| a == b).count();
            assert_eq!((common_start(&a, &b), common_end(&a, &b)), (start, end));
        }
    }
}
