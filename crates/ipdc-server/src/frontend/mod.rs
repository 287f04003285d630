//! What operators, handsets and application servers reach by HTTP.

pub(crate) mod aoi;
pub(crate) mod api;
pub(crate) mod console;
pub(crate) mod districts;
pub(crate) mod feeds;
pub(crate) mod http;
pub(crate) mod interaction;
pub(crate) mod monitor;
pub(crate) mod pap;
pub(crate) mod simplepush;
pub(crate) mod wakeup;
pub(crate) mod websocket;
