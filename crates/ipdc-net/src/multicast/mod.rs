mod join;
mod receiver;
mod sender;

pub use receiver::MulticastReceiver;
pub use sender::{MulticastSender, Sent};
