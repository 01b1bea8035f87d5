//! The parts of the interpreter's state of which a domain in a group has its own, and the swap that puts them in place.

use std::slice;

use pyo3::{
    exceptions::PyValueError,
    prelude::*,
    types::{PyBytes, PyDict},
};

/// Some bytes inside a Python object that hold plain numbers, such as the state of a random generator.
///
/// Copying them takes a hundredth of the time of `getstate` and `setstate`.
#[pyclass(module = "devsbridge._native", frozen)]
pub(super) struct Memory {
    owner: Py<PyAny>,
    offset: usize,
    size: usize,
}

#[pymethods]
impl Memory {
    /// The one place in `owner` that holds `contents`, if there is just one. So no layout is taken on trust.
    #[staticmethod]
    fn find(owner: Bound<PyAny>, contents: &[u8]) -> PyResult<Option<Self>> {
        let object_size: usize = owner.get_type().getattr("__basicsize__")?.extract()?;
        // SAFETY: an object has at least its type's basic size, and cannot change while this thread has the GIL.
        let object = unsafe { slice::from_raw_parts(owner.as_ptr().cast::<u8>(), object_size) };
        let size = contents.len();
        let mut offsets = (0..object_size).filter(|offset| object[*offset..].starts_with(contents));
        let offset = offsets.next().filter(|_| offsets.next().is_none());
        Ok(offset.map(|offset| Self { owner: owner.unbind(), offset, size }))
    }
}

impl Memory {
    fn swap(&self, _py: Python, other: &mut [u8]) {
        // SAFETY: `find` has seen that these bytes lie in the object, which `owner` keeps alive. They hold numbers for
        // which no reference is kept, and the GIL keeps other threads from them.
        let own = unsafe { slice::from_raw_parts_mut(self.owner.as_ptr().cast::<u8>().add(self.offset), self.size) };
        own.swap_with_slice(other);
    }
}

/// Holds the domain's own state while that is not in place, and the outer state while it is.
#[pyclass(module = "devsbridge._native")]
#[derive(Default)]
pub(super) struct PrivateState {
    entries: Vec<Entry>,
    memories: Vec<(Py<Memory>, Vec<u8>)>,
    functions: Vec<Py<PyAny>>,
}

/// An entry of a dict, such as a module's attribute. `None` stands for its absence.
struct Entry {
    dict: Py<PyDict>,
    key: Py<PyAny>,
    value: Option<Py<PyAny>>,
}

#[pymethods]
impl PrivateState {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    /// The next swap sets `dict[key]` to `value`.
    fn add_entry(&mut self, dict: Py<PyDict>, key: Py<PyAny>, value: Py<PyAny>) {
        self.entries.push(Entry { dict, key, value: Some(value) });
    }

    /// The next swap removes `key` from `dict`.
    fn add_absence(&mut self, dict: Py<PyDict>, key: Py<PyAny>) {
        self.entries.push(Entry { dict, key, value: None });
    }

    /// The next swap writes `contents` to `memory`.
    fn add_memory(&mut self, memory: Py<Memory>, contents: &Bound<PyBytes>) -> PyResult<()> {
        if contents.as_bytes().len() != memory.get().size {
            return Err(PyValueError::new_err("the contents are not of the memory's size"));
        }
        self.memories.push((memory, contents.as_bytes().to_vec()));
        Ok(())
    }

    /// Every swap calls `swap`, for state that only Python code can reach.
    fn add_function(&mut self, swap: Py<PyAny>) {
        self.functions.push(swap);
    }

    /// Exchanges the state that is held for that which is in place.
    pub(super) fn swap(&mut self, py: Python) -> PyResult<()> {
        for Entry { dict, key, value } in &mut self.entries {
            let dict = dict.bind(py);
            let present = dict.get_item(&*key)?;
            match (&*value, &present) {
                (Some(held), Some(present)) if held.is(present) => {}
                (Some(held), _) => dict.set_item(&*key, held)?,
                (None, Some(_)) => dict.del_item(&*key)?,
                (None, None) => {}
            }
            *value = present.map(Bound::unbind);
        }
        for (memory, contents) in &mut self.memories {
            memory.get().swap(py, contents);
        }
        self.functions.iter().try_for_each(|swap| swap.call0(py).map(drop))
    }

    /// Lets go of everything. The garbage collector cannot see into this class, so a cycle through it would stay.
    fn clear(&mut self) {
        *self = Self::default();
    }
}
