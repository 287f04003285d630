use std::fmt;

use ipdc_wire::FormatError;
use serde_json::Value;

use super::Operation;
use crate::{Members, json};

const PARSE_ERROR: i32 = -32700;
const INVALID_REQUEST: i32 = -32600;
const METHOD_NOT_FOUND: i32 = -32601;
const MAX_BATCH: usize = 64;

/// A JSON-RPC 2.0 object.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Frame {
    /// With its `id`, unless it wants no response, and its `params`.
    Request(Option<Value>, Operation, Members),
    /// With the `id` of its request.
    Response(Value, Reply),
    /// What was read as neither, with the `id` and the error to answer it with.
    Invalid(Value, Reply),
}

/// The outcome of a request.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reply {
    /// A code of clause 9, or a negative one of JSON-RPC.
    pub code: i32,
    /// `desc` in clause 9, and `message` in clause 10.
    pub description: String,
    /// What else it says.
    pub members: Members,
}

impl Reply {
    /// A code and its words.
    pub fn new(code: i32, description: impl ToString) -> Self {
        Self { code, description: description.to_string(), members: Members::default() }
    }

    /// 200.
    pub fn ok() -> Self {
        Self::new(200, "OK")
    }

    /// 202.
    pub fn accepted() -> Self {
        Self::new(202, "Accepted")
    }

    /// With one more member.
    #[must_use]
    pub fn with(self, name: &str, value: impl Into<Value>) -> Self {
        Self { members: self.members.with(name, value), ..self }
    }

    /// Whether its code is one of success.
    pub const fn is_success(&self) -> bool {
        matches!(self.code, 200..300)
    }

    /// As the tables of clause 9 have it, which is how it goes over HTTP.
    pub fn to_table(&self, operation: Option<Operation>) -> Members {
        let members =
            self.members.clone().with("messageType", operation.map(Operation::response_name));
        members.with("code", self.code).with("desc", self.description.as_str())
    }

    /// Reads either form. `assumed` is the code of one that gives none.
    pub fn read(members: Members, assumed: i32) -> Self {
        let code = members.parsed("code", "a number").unwrap_or_default().unwrap_or(assumed);
        let description = members.text("message").or(members.text("desc")).unwrap_or_default();
        Self { code, description, members }
    }
}

impl From<FormatError> for Reply {
    fn from(error: FormatError) -> Self {
        Self::new(if error.limit().is_some() { 413 } else { 400 }, error)
    }
}

impl Frame {
    /// Reads one frame.
    pub fn parse(text: &str) -> Self {
        json::parse(text).map_or_else(|error| Self::invalid(PARSE_ERROR, error), Self::read)
    }

    /// Reads one frame or a batch, and says whether it was a batch.
    pub fn parse_batch(text: &str) -> (Vec<Self>, bool) {
        match json::parse(text) {
            Ok(Value::Array(all)) if (1..=MAX_BATCH).contains(&all.len()) => {
                (all.into_iter().map(Self::read).collect(), true)
            }
            Ok(Value::Array(_)) => {
                (vec![Self::invalid(INVALID_REQUEST, "a batch holds 1 to 64 requests")], false)
            }
            Ok(single) => (vec![Self::read(single)], false),
            Err(error) => (vec![Self::invalid(PARSE_ERROR, error)], false),
        }
    }

    fn invalid(code: i32, cause: impl ToString) -> Self {
        Self::Invalid(Value::Null, Reply::new(code, cause))
    }

    /// The `jsonrpc` member is not insisted on: the example of 10.1.4 has none.
    fn read(value: Value) -> Self {
        let members = match Members::of("JSON", value) {
            Ok(members) => members,
            Err(error) => return Self::invalid(INVALID_REQUEST, error),
        };
        let id = members.get("id").cloned();
        let refuse = |code, error| Self::Invalid(id.clone().into(), Reply::new(code, error));
        if let Some(method) = members.text("method") {
            return match (Operation::from_name(&method), members.object("params")) {
                (Some(operation), Ok(params)) => Self::Request(id, operation, params),
                (Some(_), Err(error)) => refuse(400, error),
                (None, _) => {
                    refuse(METHOD_NOT_FOUND, FormatError::bad_value("method", &method, "known"))
                }
            };
        }
        let outcome = [("error", 400), ("result", 200)].into_iter().find_map(|(name, assumed)| {
            members
                .get(name)
                .map(|_| Reply::read(members.object(name).unwrap_or_default(), assumed))
        });
        match outcome {
            Some(reply) => Self::Response(id.into(), reply),
            None => refuse(INVALID_REQUEST, FormatError::missing("method")),
        }
    }

    /// The response to a keep-alive, whose result is a bare string (10.1.7).
    pub fn emit_alive(id: Value) -> String {
        serde_json::json!({ "jsonrpc": "2.0", "id": id, "result": "200 OK" }).to_string()
    }
}

/// An invalid frame is written as the response to it.
impl fmt::Display for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Request(id, operation, params) => {
                let id = id.as_ref().map(|id| format!(r#""id":{id},"#)).unwrap_or_default();
                let method = operation.name();
                write!(f, r#"{{"jsonrpc":"2.0",{id}"method":"{method}","params":{params}}}"#)
            }
            Self::Response(id, reply) | Self::Invalid(id, reply) => {
                let name = if reply.is_success() { "result" } else { "error" };
                let members = reply.members.clone().with("code", reply.code);
                let members = members.with("message", reply.description.as_str());
                write!(f, r#"{{"jsonrpc":"2.0","id":{id},"{name}":{members}}}"#)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_is_read_in_every_spelling_of_the_examples() {
        for method in
            ["channelDeactivationReq", "ChannelDeactivationReq", " channelDeactivationReq "]
        {
            let text = format!(r#"{{"method":"{method}","id":"1","params":{{"clientID":"a"}}}}"#);
            let Frame::Request(id, operation, params) = Frame::parse(&text) else { panic!() };
            assert_eq!((id, operation), (Some("1".into()), Operation::DeactivateChannel));
            assert_eq!(params.name("clientId").unwrap(), "a");
        }
    }

    #[test]
    fn what_is_no_request_gets_the_error_of_json_rpc() {
        let cases = [("{", -32700), ("[]", -32600), ("1", -32600), (r#"{"method":"a"}"#, -32601)];
        for (text, code) in cases {
            let (frames, is_batch) = Frame::parse_batch(text);
            assert!(
                matches!(&frames[..], [Frame::Invalid(Value::Null, reply)] if reply.code == code)
            );
            assert!(!is_batch);
        }
    }

    #[test]
    fn a_response_is_a_result_or_an_error_by_its_code() {
        let written = |reply| Frame::Response(7.into(), reply).to_string();
        let accepted = r#"{"jsonrpc":"2.0","id":7,"result":{"code":202,"message":"Accepted"}}"#;
        assert_eq!(written(Reply::accepted()), accepted);
        let busy = r#"{"jsonrpc":"2.0","id":7,"error":{"code":503,"message":"\""}}"#;
        assert_eq!(written(Reply::new(503, '"')), busy);
        let code = |text: &str| match Frame::parse(text) {
            Frame::Response(_, reply) => reply.code,
            other => panic!("{other}"),
        };
        assert_eq!(code(r#"{"id":1,"error":{"Code":"415"}}"#), 415);
        assert_eq!(code(&Frame::emit_alive(1.into())), 200);
    }
}
