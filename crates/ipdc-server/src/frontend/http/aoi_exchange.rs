//! AOI over HTTP, for AOI-4 and AOI-5: a request as in the tables of clause 9, or as JSON-RPC.

use std::time::Duration;

use axum::body::Body;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::Response;
use ipdc_push::Members;
use ipdc_push::aoi::{Frame, Operation, Reply};
use ipdc_wire::{FormatError, ParseContext, text};

use super::{read_body, typed};

const MAX_REQUEST: (&str, usize) = ("request bytes", 256 << 10);
const RETRY_AFTER: Duration = Duration::from_secs(5);

/// Answers in the form of the request, with the AOI code as the status.
pub(crate) async fn exchange(
    body: Body,
    serve: impl AsyncFnOnce(Operation, Members) -> Result<Reply, Reply>,
) -> Response {
    let read = async {
        let bytes = read_body(body, MAX_REQUEST).await?;
        Ok::<_, Reply>(text::decode(&bytes, &mut ParseContext::default())?.parse::<Members>()?)
    };
    let members = match read.await {
        Ok(members) => members,
        Err(refusal) => return plain(&refusal),
    };
    let either = |outcome: Result<Reply, Reply>| outcome.unwrap_or_else(|refusal| refusal);
    if let Some(name) = members.text("messageType") {
        let Some(operation) = Operation::from_name(&name) else {
            return plain(&FormatError::bad_value("messageType", &name, "known").into());
        };
        let reply = either(serve(operation, members).await);
        return respond(&reply, reply.to_table(Some(operation)).to_string());
    }
    match Frame::parse(&members.to_string()) {
        Frame::Request(id, operation, params) => {
            let reply = either(serve(operation, params).await);
            respond(&reply, Frame::Response(id.into(), reply.clone()).to_string())
        }
        ref frame @ Frame::Invalid(_, ref reply) if members.get("method").is_some() => {
            respond(reply, frame.to_string())
        }
        _ => plain(&FormatError::missing("messageType").into()),
    }
}

/// A reply to what was no request that could be read.
pub(crate) fn plain(reply: &Reply) -> Response {
    respond(reply, reply.to_table(None).to_string())
}

fn respond(reply: &Reply, body: String) -> Response {
    let mut response = typed("application/json", body);
    let status = u16::try_from(reply.code).ok().and_then(|code| StatusCode::from_u16(code).ok());
    *response.status_mut() =
        status.filter(|status| !status.is_informational()).unwrap_or(StatusCode::BAD_REQUEST);
    let headers = response.headers_mut();
    match reply.code {
        401 => headers
            .insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Basic realm=\"ipdc\"")),
        503 => headers.insert(header::RETRY_AFTER, RETRY_AFTER.as_secs().into()),
        _ => None,
    };
    response
}
