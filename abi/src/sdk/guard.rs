//! Catching a plugin's panics on its own side of the interface. One that crossed would end the
//! kernel's process, with the tool still on.

use std::panic::{AssertUnwindSafe, catch_unwind};

use abi_stable::std_types::RResult;

use crate::{Fault, FaultKind};

/// Runs `call`, and turns a panic into a fault that says who panicked where.
pub(super) fn catch<R>(who: &str, method: &str, call: impl FnOnce() -> R) -> Result<R, Fault> {
    catch_unwind(AssertUnwindSafe(call)).map_err(|payload| {
        let owned = payload.downcast_ref::<String>().map(String::as_str);
        let text = owned.or_else(|| payload.downcast_ref::<&str>().copied());
        let message = format!(
            "{who} panicked in {method}: {}",
            text.unwrap_or("no message")
        );
        if text.is_none() {
            // Dropping a payload of an unknown type could panic again.
            std::mem::forget(payload);
        }
        Fault::new(FaultKind::INTERNAL, message)
    })
}

/// A value of the plugin's. After one panic its state cannot be trusted, so it is only asked to stop.
pub(super) struct Guard<T> {
    who: String,
    /// None only while it is dropped.
    value: Option<T>,
    panic: Option<Fault>,
}

impl<T> Guard<T> {
    pub(super) fn new(who: String, value: T) -> Self {
        Self {
            who,
            value: Some(value),
            panic: None,
        }
    }

    pub(super) fn who(&self) -> &str {
        &self.who
    }

    pub(super) fn call<R>(
        &mut self,
        method: &str,
        call: impl FnOnce(&mut T) -> Result<R, Fault>,
    ) -> RResult<R, Fault> {
        match &self.panic {
            Some(fault) => RResult::RErr(fault.clone()),
            None => self.call_even_after_panic(method, call),
        }
    }

    pub(super) fn map<R>(
        &mut self,
        method: &str,
        call: impl FnOnce(&mut T) -> R,
    ) -> RResult<R, Fault> {
        self.call(method, |value| Ok(call(value)))
    }

    pub(super) fn call_even_after_panic<R>(
        &mut self,
        method: &str,
        call: impl FnOnce(&mut T) -> Result<R, Fault>,
    ) -> RResult<R, Fault> {
        let value = &mut self.value;
        let outcome = catch(&self.who, method, || {
            call(value.as_mut().expect("not dropped"))
        });
        if let Err(fault) = &outcome {
            self.panic.get_or_insert_with(|| fault.clone());
        }
        outcome.flatten().into()
    }
}

impl<T> Drop for Guard<T> {
    fn drop(&mut self) {
        // There is no caller to tell; the panic hook has printed the message.
        let _ = catch(&self.who, "drop", || drop(self.value.take()));
    }
}
