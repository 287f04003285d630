//! Errors, panics and raw pointers: all that must not cross as it is.

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char};
use std::mem::MaybeUninit;
use std::panic::{AssertUnwindSafe, catch_unwind};

use ipdc_receiver::FormatError;

/// How a call went.
#[repr(C)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Status {
    /// It did what was asked.
    Ok = 0,
    /// A pointer was NULL, or a value out of range. Nothing has changed.
    BadArgument = 1,
    /// A text or a snapshot could not be read. Nothing has changed.
    BadFormat = 2,
    /// A fault in the library. The receiver is of no more use: free it, and restore another.
    Internal = 3,
}

#[derive(Debug)]
pub(crate) struct Failure(pub(crate) Status, pub(crate) String);

pub(crate) type Outcome<T = ()> = Result<T, Failure>;

/// Where C wants a result. What is there before is never read.
pub(crate) type Out<'a, T> = Option<&'a mut MaybeUninit<T>>;

impl From<FormatError> for Failure {
    fn from(error: FormatError) -> Self {
        Self(Status::BadFormat, error.to_string())
    }
}

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
}

/// Why this thread's last failed call failed, in UTF-8. It lasts until the next one that fails.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_last_error() -> *const c_char {
    LAST_ERROR.try_with(|text| text.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

pub(crate) fn guard(work: impl FnOnce() -> Outcome) -> Status {
    let outcome = catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let cause = panic
            .downcast_ref::<String>()
            .map(String::as_str)
            .or(panic.downcast_ref::<&str>().copied());
        Err(Failure(Status::Internal, format!("internal fault: {}", cause.unwrap_or("unknown"))))
    });
    let Err(Failure(status, cause)) = outcome else { return Status::Ok };
    LAST_ERROR.try_with(|text| text.replace(c_text(&cause))).ok();
    status
}

pub(crate) fn c_text(text: &str) -> CString {
    CString::new(text.replace('\0', "\u{fffd}")).unwrap_or_default()
}

pub(crate) fn bad(name: &str, cause: &str) -> Failure {
    Failure(Status::BadArgument, format!("{name}: {cause}"))
}

pub(crate) fn given<T>(name: &str, pointer: Option<T>) -> Outcome<T> {
    pointer.ok_or_else(|| bad(name, "is NULL"))
}

/// `first` must be null, or valid for `count` items during the call.
pub(crate) unsafe fn slice<'a, T>(name: &str, first: *const T, count: usize) -> Outcome<&'a [T]> {
    match count {
        0 => Ok(&[]),
        _ if first.is_null() => Err(bad(name, "is NULL")),
        // A failed `recv` gives -1.
        _ if count > isize::MAX as usize / size_of::<T>() => {
            Err(bad(name, "has a negative length"))
        }
        // SAFETY: it is not null, and the caller vouches for the rest.
        _ => Ok(unsafe { std::slice::from_raw_parts(first, count) }),
    }
}

/// `first` must be null, or end in a zero byte.
pub(crate) unsafe fn text<'a>(name: &str, first: *const c_char) -> Outcome<&'a str> {
    given(name, (!first.is_null()).then_some(()))?;
    // SAFETY: it is not null, and the caller vouches for the rest.
    unsafe { CStr::from_ptr(first) }.to_str().map_err(|_| bad(name, "is not UTF-8"))
}
