//! Temporary credentials of a role: for a web identity, a container or an EC2 instance.

use std::{path::PathBuf, time::Duration};

use reqwest::blocking::RequestBuilder;
use url::{Host, Url};

use super::keys::Credentials;
use crate::{
    config::{
        s3::{aws_endpoint, env_var},
        values::read_secret,
    },
    error::{Error, Result},
    object_storage::s3::{
        failure::{self, Failure},
        transport::{self, Transport},
    },
};

const INSTANCE_ENDPOINT: &str = "http://169.254.169.254";
const ECS_ENDPOINT: &str = "http://169.254.170.2";
/// The addresses at which ECS and EKS answer a container without TLS.
const CONTAINER_HOSTS: [&str; 3] = ["169.254.170.2", "169.254.170.23", "[fd00:ec2::23]"];
/// These endpoints are on the machine itself. Elsewhere than on EC2, nothing answers.
const LOCAL_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_REPLY_BYTES: usize = 64 << 10;

/// A role that STS grants in exchange for the token in a file, as on Kubernetes.
pub struct WebIdentity {
    role: String,
    token_file: PathBuf,
    session_name: String,
}

impl WebIdentity {
    /// Describes the exchange. The file is read anew each time, because its token is rotated.
    pub fn new(role: String, token_file: String, session_name: Option<String>) -> Self {
        let session_name = session_name.unwrap_or_else(|| "sealspool".into());
        Self { role, token_file: token_file.into(), session_name }
    }

    /// Returns the web identity that the environment names, if any.
    pub fn from_env() -> Option<Self> {
        let role = env_var(&["AWS_ROLE_ARN"])?;
        let token_file = env_var(&["AWS_WEB_IDENTITY_TOKEN_FILE"])?;
        Some(Self::new(role, token_file, env_var(&["AWS_ROLE_SESSION_NAME"])))
    }

    /// Asks STS for the role's credentials.
    pub fn fetch(&self, transport: &Transport, region: &str) -> Result<Credentials> {
        let endpoint = env_var(&["AWS_ENDPOINT_URL_STS", "AWS_ENDPOINT_URL"])
            .unwrap_or_else(|| aws_endpoint("sts", region));
        let token = read_secret(&self.token_file).map_err(Error::config)?;
        let form = url::form_urlencoded::Serializer::new(String::new())
            .append_pair("Action", "AssumeRoleWithWebIdentity")
            .append_pair("Version", "2011-06-15")
            .append_pair("RoleArn", &self.role)
            .append_pair("RoleSessionName", &self.session_name)
            .append_pair("WebIdentityToken", &token)
            .finish();
        let request = || {
            let request = transport.client.post(&endpoint).body(form.clone());
            request.header("content-type", "application/x-www-form-urlencoded")
        };
        let source = format!("the role {} at {endpoint}", self.role);
        let reply = call(transport, request, &source)?;
        Credentials::from_xml(&reply).ok_or_else(|| no_credentials_in_reply(&source))
    }
}

/// The endpoint at which ECS or EKS hands out a container's role.
pub struct Container(Url);

impl Container {
    /// Returns the endpoint that the environment names, if any.
    pub fn from_env() -> Result<Option<Self>> {
        let relative = env_var(&["AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"]);
        let address = relative
            .map(|path| format!("{ECS_ENDPOINT}{path}"))
            .or_else(|| env_var(&["AWS_CONTAINER_CREDENTIALS_FULL_URI"]));
        let Some(address) = address else { return Ok(None) };
        match Url::parse(&address) {
            Ok(url) if url.scheme() == "https" || is_local(&url) => Ok(Some(Self(url))),
            _ => Err(Error::config(format!(
                "{address} is no safe place to ask for a container's credentials; give \
                 AWS_CONTAINER_CREDENTIALS_FULL_URI an address with https, or one on this machine"
            ))),
        }
    }

    /// Asks the endpoint for the role's credentials.
    pub fn fetch(&self, transport: &Transport) -> Result<Credentials> {
        let token = match env_var(&["AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"]) {
            Some(path) => Some(read_secret(path.as_ref()).map_err(Error::config)?),
            None => env_var(&["AWS_CONTAINER_AUTHORIZATION_TOKEN"]).map(Into::into),
        };
        let request = || {
            let request = transport.client.get(self.0.clone()).timeout(LOCAL_TIMEOUT);
            match &token {
                Some(token) => request.header("authorization", token.as_str()),
                None => request,
            }
        };
        let source = format!("the container's role at {}", self.0.origin().ascii_serialization());
        let reply = call(transport, request, &source)?;
        Credentials::from_json(&reply).ok_or_else(|| no_credentials_in_reply(&source))
    }
}

fn is_local(url: &Url) -> bool {
    let is_loopback = match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    };
    is_loopback || url.host_str().is_some_and(|host| CONTAINER_HOSTS.contains(&host))
}

/// The metadata service of an EC2 instance, in its second version.
pub struct Instance {
    endpoint: String,
}

impl Instance {
    /// Returns the service, unless the environment turns it off.
    pub fn from_env() -> Option<Self> {
        if env_var(&["AWS_EC2_METADATA_DISABLED"]).is_some_and(|it| it.eq_ignore_ascii_case("true"))
        {
            return None;
        }
        let endpoint = env_var(&["AWS_EC2_METADATA_SERVICE_ENDPOINT"]);
        let endpoint = endpoint.as_deref().unwrap_or(INSTANCE_ENDPOINT).trim_end_matches('/');
        Some(Self { endpoint: endpoint.into() })
    }

    /// Asks the service for the credentials of the instance's role. It returns `None` if no such
    /// service answers, or if the instance has no role.
    pub fn fetch(&self, transport: &Transport) -> Result<Option<Credentials>> {
        let endpoint = &self.endpoint;
        let source = format!("the instance's role at {endpoint}");
        let token_request = || {
            let request = transport.client.put(format!("{endpoint}/latest/api/token"));
            request.header("x-aws-ec2-metadata-token-ttl-seconds", "300").timeout(LOCAL_TIMEOUT)
        };
        // The first try is not retried, so that a machine without the service learns that soon.
        let token = match token_request().send() {
            Ok(reply) if reply.status().is_success() => {
                transport::read_body(reply, MAX_REPLY_BYTES).map_err(|it| failed(&source, it))?
            }
            Ok(reply) if reply.status().is_server_error() || reply.status() == 429 => {
                call(transport, token_request, &source)?
            }
            _ => return Ok(None),
        };
        let request = |role: &str| {
            let address = format!("{endpoint}/latest/meta-data/iam/security-credentials/{role}");
            let request = transport.client.get(address).timeout(LOCAL_TIMEOUT);
            request.header("x-aws-ec2-metadata-token", token.trim_ascii())
        };
        let roles = match request("").send() {
            Ok(reply) if reply.status() == 404 => return Ok(None),
            Ok(reply) if reply.status().is_success() => {
                transport::read_body(reply, MAX_REPLY_BYTES).map_err(|it| failed(&source, it))?
            }
            _ => call(transport, || request(""), &source)?,
        };
        let roles = String::from_utf8_lossy(&roles);
        let Some(role) = roles.split_whitespace().next() else { return Ok(None) };
        let reply = call(transport, || request(role), &source)?;
        Credentials::from_json(&reply).ok_or_else(|| no_credentials_in_reply(&source)).map(Some)
    }
}

/// Sends a request with retries, and returns the reply's body.
fn call(
    transport: &Transport,
    request: impl Fn() -> RequestBuilder,
    source: &str,
) -> Result<Vec<u8>> {
    let attempt = || {
        let reply = transport.send(request(), "to take on this role")?;
        transport::read_body(reply, MAX_REPLY_BYTES)
    };
    failure::retry(attempt).map_err(|failure| failed(source, failure))
}

fn failed(source: &str, failure: Failure) -> Error {
    Error::io(format!("cannot get the credentials of {source}: {}", failure.cause))
}

fn no_credentials_in_reply(source: &str) -> Error {
    Error::io(format!(
        "the reply for {source} holds no credentials; check the role and the address"
    ))
}
