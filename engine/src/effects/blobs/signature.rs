//! Signs requests to S3, by AWS Signature Version 4. No I/O.

use jiff::Timestamp;
use ring::{digest, hmac};

/// In place of the body's hash, which would take a second pass over all content.
const UNSIGNED_PAYLOAD: &str = "UNSIGNED-PAYLOAD";

pub(super) struct Signer {
    region: String,
    key_id: String,
    secret: String,
    session_token: Option<String>,
}

/// What a signature covers. The path and query are encoded already, and the query is sorted.
pub(super) struct Signed<'a> {
    pub(super) method: &'a str,
    pub(super) host: &'a str,
    pub(super) path: &'a str,
    pub(super) query: &'a str,
}

impl Signer {
    /// From the variables that AWS's own tools read.
    pub(super) fn new(variable: impl Fn(&str) -> Option<String>) -> Result<Self, String> {
        let required = |name| {
            variable(name).ok_or_else(|| format!("[blobs] url needs the variable {name}; set it"))
        };
        let region = variable("AWS_REGION").or_else(|| variable("AWS_DEFAULT_REGION"));
        Ok(Self {
            region: region.unwrap_or_else(|| "us-east-1".into()),
            key_id: required("AWS_ACCESS_KEY_ID")?,
            secret: required("AWS_SECRET_ACCESS_KEY")?,
            session_token: variable("AWS_SESSION_TOKEN"),
        })
    }

    pub(super) fn region(&self) -> &str {
        &self.region
    }

    /// The headers that the request must have.
    pub(super) fn headers(&self, request: &Signed, now: Timestamp) -> Vec<(&'static str, String)> {
        let time = now.strftime("%Y%m%dT%H%M%SZ").to_string();
        let mut headers = vec![
            ("host", request.host.to_owned()),
            ("x-amz-content-sha256", UNSIGNED_PAYLOAD.to_owned()),
            ("x-amz-date", time.clone()),
        ];
        headers.extend(self.session_token.clone().map(|token| ("x-amz-security-token", token)));
        let names = headers.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(";");
        let lines: String = headers.iter().map(|(name, it)| format!("{name}:{it}\n")).collect();
        let Signed { method, path, query, .. } = request;
        let canonical = format!("{method}\n{path}\n{query}\n{lines}\n{names}\n{UNSIGNED_PAYLOAD}");
        let hash = hex::encode(digest::digest(&digest::SHA256, canonical.as_bytes()));

        let day = now.strftime("%Y%m%d").to_string();
        let scope = [&day, &self.region, "s3", "aws4_request"];
        let joined_scope = scope.join("/");
        let text = format!("AWS4-HMAC-SHA256\n{time}\n{joined_scope}\n{hash}");
        let sign = |key: Vec<u8>, part: &str| {
            hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key), part.as_bytes()).as_ref().to_vec()
        };
        let first_key = format!("AWS4{}", self.secret).into_bytes();
        let signature = hex::encode(scope.into_iter().chain([&*text]).fold(first_key, sign));
        let authorization = format!(
            "AWS4-HMAC-SHA256 Credential={}/{joined_scope}, SignedHeaders={names}, \
             Signature={signature}",
            self.key_id
        );
        headers.push(("authorization", authorization));
        headers
    }
}
