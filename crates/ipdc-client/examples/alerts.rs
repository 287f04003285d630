//! Prints alerts from loopback. Try it with `ipdc send examples/flood.cap`.

use ipdc_client::{Client, Config, EventKind, State};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let config = Config::new().filter("severity=severe,extreme".parse()?);
    let mut client = Client::builder().config(config).start()?;
    while let Some(event) = client.next().await {
        match event.map(|event| event.kind) {
            Ok(EventKind::Active(message) | EventKind::Restored(message, State::Active)) => {
                println!("show {:?}", message.payload.as_ref().and_then(|part| part.summary()))
            }
            Ok(EventKind::Cancelled(message, _) | EventKind::Removed(message, _)) => {
                println!("hide {}", message.key)
            }
            Ok(_) => {}
            Err(error) => eprintln!("{error}"),
        }
    }
    Ok(())
}
