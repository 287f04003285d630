//! A service within a program.

use ipdc_headend::{Action, Draft, MediaType, MessageKey, Part};
use ipdc_server::{ApiClient, ApiErrorKind, Change, ErrorKind, ParseContext, Server, Settings};

#[tokio::test]
async fn it_publishes_without_http_and_its_client_finds_the_message() {
    let folder = tempfile::tempdir().unwrap();
    let toml = "server.listen = '127.0.0.1:0'\nbootstrap.enabled = false\n[[channel]]\nname = 'a'\nflute = '239.255.76.1:14076'";
    let settings =
        Settings::parse(toml.as_bytes(), folder.path(), &mut ParseContext::default()).unwrap();
    let server = Server::start(settings.clone()).await.unwrap();
    assert_eq!(Server::start(settings.clone()).await.unwrap_err().kind(), ErrorKind::Conflict);

    let key = MessageKey::new(3, 1);
    let launch = Draft::act(key, Action::Launch);
    assert_eq!(
        server.publish(Change::message(launch.clone())).await.unwrap_err().kind(),
        ErrorKind::Invalid
    );
    let view = server
        .publish(Change::message(launch.payload(Part::new(MediaType::XML, "<a/>"))))
        .await
        .unwrap();
    assert_eq!((view.version, view.state.as_str()), (1, "active"));

    let client = ApiClient::new(server.url().clone(), server.first_token().unwrap(), None).unwrap();
    assert_eq!(client.act(key, Action::Cancel).await.unwrap().view.version, 2);
    assert_eq!(client.list(None, None).await.unwrap().messages[0].action, "cancel");
    let unknown = client.act(MessageKey::new(3, 2), Action::Cancel).await;
    assert_eq!(unknown.unwrap_err().kind(), ApiErrorKind::Refused(404));

    server.stop().await;
    Server::start(settings).await.unwrap().stop().await;
}
