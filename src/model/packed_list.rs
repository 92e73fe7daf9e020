//! A list of short byte strings that costs about five bytes for each, beyond the strings.

/// This many strings share an allocation, and a change moves no more than those.
const PAGE: usize = 32;

/// A string that was never set is empty.
#[derive(Default)]
pub struct PackedList(Vec<Option<Box<Page>>>);

#[derive(Default)]
struct Page {
    bytes: Vec<u8>,
    ends: [u32; PAGE],
}

impl PackedList {
    pub fn get(&self, at: usize) -> &[u8] {
        let page = self.0.get(at / PAGE).and_then(Option::as_deref);
        page.map_or(&[], |page| &page.bytes[page.span(at % PAGE)])
    }

    pub fn set(&mut self, at: usize, bytes: &[u8]) {
        if self.0.len() <= at / PAGE {
            self.0.resize_with(at / PAGE + 1, || None);
        }
        let page = self.0[at / PAGE].get_or_insert_default();
        page.set(at % PAGE, bytes);
        if page.bytes.is_empty() {
            self.0[at / PAGE] = None;
        }
    }
}

impl Page {
    fn span(&self, at: usize) -> std::ops::Range<usize> {
        at.checked_sub(1).map_or(0, |before| self.ends[before] as usize)..self.ends[at] as usize
    }

    fn set(&mut self, at: usize, bytes: &[u8]) {
        let (old, old_length) = (self.span(at), self.bytes.len());
        let (end, length) = (old.start + bytes.len(), old_length - old.len() + bytes.len());
        if length > old_length {
            // The usual doubling would waste a third of all the memory.
            self.bytes.reserve_exact(length - old_length);
            self.bytes.resize(length, 0);
        }
        self.bytes.copy_within(old.end..old_length, end);
        self.bytes[old.start..end].copy_from_slice(bytes);
        self.bytes.truncate(length);
        if self.bytes.capacity() > length + length / 8 {
            self.bytes.shrink_to_fit();
        }
        for later in &mut self.ends[at..] {
            *later = (*later as usize - old.end + end) as u32;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_holds_what_a_list_of_vectors_would() {
        let (mut list, mut model) = (PackedList::default(), vec![Vec::new(); 100]);
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let (at, length) = (random.usize(..100), random.usize(..80).saturating_sub(30));
            model[at] = (0..length).map(|_| random.u8(..)).collect();
            list.set(at, &model[at]);
            assert!((0..100).all(|at| list.get(at) == model[at]));
        }
    }
}
