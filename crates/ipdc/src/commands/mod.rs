pub(crate) mod demo;
pub(crate) mod extract;
pub(crate) mod inspect;
pub(crate) mod receive;
pub(crate) mod rig;
pub(crate) mod send;
