//! Write a podseal auditor in Rust: implement [`Auditor`] and name it in [`export!`].
//!
//! ```
//! use podseal_auditor::{Auditor, ClaimType, Descriptor, Report, Request};
//!
//! struct Urgency;
//!
//! impl Auditor for Urgency {
//!     fn describe() -> Descriptor {
//!         Descriptor::new("urgency", "1.0.0", "Finds pressure to act at once")
//!             .claim("urgent", ClaimType::Boolean, "the text says URGENT")
//!     }
//!
//!     fn audit(request: &Request) -> Result<Report, String> {
//!         let mut report = Report::new();
//!         for (index, segment) in request.segments.iter().enumerate() {
//!             for (start, word) in segment.text.match_indices("URGENT") {
//!                 report.span(index, start..start + word.len(), "URGENCY");
//!             }
//!         }
//!         report.boolean("urgent", !report.spans.is_empty());
//!         Ok(report)
//!     }
//! }
//!
//! podseal_auditor::export!(Urgency);
//!
//! // Tests run natively, with no WASM toolchain.
//! let report = podseal_auditor::Trial::input("URGENT: wire it now").run::<Urgency>()?;
//! assert_eq!(report.get_boolean("urgent"), Some(true));
//! # Ok::<(), String>(())
//! ```
//!
//! Each call runs in a fresh instance, so a `static` that is filled on first use is filled on every
//! call. Keep tables in constants, or build them in [`Auditor::prepare`].

mod arena;
mod descriptor;
mod report;
mod request;
mod trial;

#[doc(hidden)]
pub use arena::Arena;
pub use bindings::exports::podseal::auditor::audit::{
    Claim, ClaimSpec, ClaimType, ClaimValue, Descriptor, MetadataEntry, Phase, Report, Request, Segment,
    Setting, SettingSpec, SettingValue, Span,
};
pub use request::Settings;
pub use trial::Trial;

/// Observes requests and makes claims about them.
pub trait Auditor {
    /// The auditor's id, version, claims and settings.
    fn describe() -> Descriptor;

    /// Runs once at load: checks the settings, and returns bytes that every call to
    /// [`audit`](Self::audit) receives as `request.prepared`. An error is shown to the operator.
    fn prepare(_settings: Settings<'_>) -> Result<Vec<u8>, String> {
        Ok(Vec::new())
    }

    /// Makes every declared claim about one request. An error or a panic denies the request.
    fn audit(request: &Request) -> Result<Report, String>;
}

/// Makes an [`Auditor`] the export of this crate's component, and sets the component's allocator.
/// It adds nothing to a native build.
#[macro_export]
macro_rules! export {
    ($auditor:ty) => {
        #[cfg(target_family = "wasm")]
        #[allow(unsafe_code)]
        const _: () = {
            #[global_allocator]
            static ALLOCATOR: $crate::Arena = $crate::Arena::new();
            type Exported = $crate::Exported<$auditor>;
    $crate::bindings::export_component!(Exported with_types_in $crate::bindings);
        };
    };
}

#[doc(hidden)]
pub struct Exported<A>(std::marker::PhantomData<A>);

impl<A: Auditor> bindings::exports::podseal::auditor::audit::Guest for Exported<A> {
    fn describe() -> Descriptor {
        A::describe()
    }

    fn prepare(settings: Vec<Setting>) -> Result<Vec<u8>, String> {
        A::prepare(Settings(&settings))
    }

    fn audit(request: Request) -> Result<Report, String> {
        // The instance is discarded after the call, so freeing the request would be wasted work.
        A::audit(&std::mem::ManuallyDrop::new(request))
    }
}

#[doc(hidden)]
#[allow(unsafe_code, missing_docs, clippy::indexing_slicing, clippy::panic, clippy::unwrap_used)]
pub mod bindings {
    wit_bindgen::generate!({
        world: "auditor",
        additional_derives: [PartialEq],
        pub_export_macro: true,
        export_macro_name: "export_component",
    });
}
