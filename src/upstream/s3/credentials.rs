//! The keys that sign requests: fixed ones, or a role's, which a service issues and which expire.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, anyhow, bail, ensure};
use arc_swap::ArcSwapOption;
use http::{HeaderValue, Method, Request, header};
use percent_encoding::utf8_percent_encode;
use tokio::sync::Mutex;

use super::sign::{RESERVED, sensitive};
use super::{Environment, element, place, text_of};
use crate::model::units::{Secret, choices};
use crate::upstream::{Address, Body, Client, OriginSettings};

/// How long before they expire a role's keys are replaced.
const RENEW_AHEAD: Duration = Duration::from_secs(300);
/// The least time between two requests for keys.
const PAUSE: Duration = Duration::from_secs(2);

/// Where keys come from when the settings have none. Only the last three ask a service.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeySource {
    Environment,
    Anonymous,
    Instance,
    Container,
    WebIdentity,
}
choices!(KeySource {
    "environment" => Environment,
    "anonymous" => Anonymous,
    "instance" => Instance,
    "container" => Container,
    "web-identity" => WebIdentity
});

#[derive(Clone)]
pub struct Keys {
    pub id: Secret,
    pub secret: Secret,
    pub token: Option<Secret>,
}

pub enum Credentials {
    /// A public bucket needs none.
    Fixed(Option<Keys>),
    Issued(Arc<Role>),
}

pub struct Role {
    issuer: Issuer,
    client: Client,
    /// With the time at which they expire.
    keys: ArcSwapOption<(Keys, SystemTime)>,
    /// Locked while the issuer is asked.
    last: Arc<Mutex<Option<Attempt>>>,
}

/// When the issuer answered or failed, and how.
type Attempt = (Instant, Result<(), String>);

/// Token files are read at each use, since the platform rotates them.
enum Issuer {
    Instance(Address),
    Container { url: Address, token: Option<String>, token_file: Option<PathBuf> },
    WebIdentity { sts: Address, role: String, token_file: PathBuf },
}

impl Credentials {
    pub fn of(
        settings: &OriginSettings,
        region: &str,
        client: &Client,
        environment: Environment,
    ) -> anyhow::Result<Self> {
        if let Some((id, secret)) = settings.access_key_id.clone().zip(settings.secret_access_key.clone()) {
            return Ok(Self::Fixed(Some(Keys { id, secret, token: settings.session_token.clone() })));
        }
        let needed = |name| environment(name).with_context(|| format!("`credentials` needs {name}, which is not set"));
        let issuer = match settings.credentials.unwrap_or(KeySource::Environment) {
            KeySource::Anonymous => return Ok(Self::Fixed(None)),
            KeySource::Environment => return Keys::of_environment(environment).map(Self::Fixed),
            KeySource::Instance => {
                let url = environment("AWS_EC2_METADATA_SERVICE_ENDPOINT");
                Issuer::Instance(place::address(url.as_deref().unwrap_or("http://169.254.169.254"))?)
            }
            KeySource::Container => Issuer::Container {
                url: place::address(&match environment("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI") {
                    Some(path) => format!("http://169.254.170.2{path}"),
                    None => needed("AWS_CONTAINER_CREDENTIALS_FULL_URI")?,
                })?,
                token: environment("AWS_CONTAINER_AUTHORIZATION_TOKEN"),
                token_file: environment("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE").map(PathBuf::from),
            },
            KeySource::WebIdentity => Issuer::WebIdentity {
                sts: place::endpoint("sts", environment)?.map_or_else(|| place::at_aws("sts", region), Ok)?,
                role: needed("AWS_ROLE_ARN")?,
                token_file: needed("AWS_WEB_IDENTITY_TOKEN_FILE")?.into(),
            },
        };
        let role = Role { issuer, client: client.clone(), keys: ArcSwapOption::empty(), last: Arc::default() };
        Ok(Self::Issued(Arc::new(role)))
    }

    /// Waits for the issuer only when there are no keys that still work.
    pub async fn keys(&self) -> anyhow::Result<Option<Keys>> {
        let role = match self {
            Self::Fixed(keys) => return Ok(keys.clone()),
            Self::Issued(role) => role,
        };
        if let Some(keys) = role.lasting(Duration::ZERO) {
            if role.lasting(RENEW_AHEAD).is_none()
                && let Ok(mut last) = role.last.clone().try_lock_owned()
            {
                let role = role.clone();
                tokio::spawn(async move { role.renew(&mut last).await.ok() });
            }
            return Ok(Some(keys));
        }
        role.renew(&mut *role.last.lock().await).await.map_err(|cause| anyhow!("cannot get keys for S3: {cause}"))?;
        role.lasting(Duration::ZERO).context("the keys issued for S3 have already expired").map(Some)
    }
}

impl Keys {
    fn of_environment(environment: Environment) -> anyhow::Result<Option<Self>> {
        let secret = |name| environment(name).and_then(|value| value.parse().ok());
        match (secret("AWS_ACCESS_KEY_ID"), secret("AWS_SECRET_ACCESS_KEY")) {
            (Some(id), Some(key)) => Ok(Some(Self { id, secret: key, token: secret("AWS_SESSION_TOKEN") })),
            (None, None) => {
                tracing::info!("there are no keys for S3, so the bucket must be public; for a role, set `credentials`");
                Ok(None)
            }
            _ => bail!("set both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or neither"),
        }
    }
}

impl Role {
    fn lasting(&self, time: Duration) -> Option<Keys> {
        let (keys, expiry) = &*self.keys.load_full()?;
        (SystemTime::now() + time < *expiry).then(|| keys.clone())
    }

    async fn renew(&self, last: &mut Option<(Instant, Result<(), String>)>) -> Result<(), String> {
        if let Some((_, outcome)) = last.as_ref().filter(|(at, _)| at.elapsed() < PAUSE) {
            return outcome.clone();
        }
        let issued = self.ask().await.map_err(|error| format!("{error:#}"));
        let outcome = issued.map(|issued| self.keys.store(Some(Arc::new(issued))));
        if let Err(cause) = &outcome {
            tracing::warn!(cause, "cannot renew the keys for S3");
        }
        *last = Some((Instant::now(), outcome.clone()));
        outcome
    }

    async fn ask(&self) -> anyhow::Result<(Keys, SystemTime)> {
        let read = async |path: &PathBuf| {
            tokio::fs::read_to_string(path).await.with_context(|| format!("cannot read {}", path.display()))
        };
        let json = match &self.issuer {
            Issuer::Instance(server) => {
                let lifetime = ("x-aws-ec2-metadata-token-ttl-seconds", HeaderValue::from(60));
                let session = self.call(server, Method::PUT, "/latest/api/token", Some(lifetime), "").await?;
                let session = Some(("x-aws-ec2-metadata-token", sensitive(session.trim())?));
                let roles = "/latest/meta-data/iam/security-credentials/";
                let role = self.call(server, Method::GET, roles, session.clone(), "").await?;
                self.call(server, Method::GET, &format!("{roles}{}", role.trim()), session, "").await?
            }
            Issuer::Container { url, token, token_file } => {
                let token = if let Some(path) = token_file { Some(read(path).await?) } else { token.clone() };
                let field = token.map(|token| sensitive(token.trim())).transpose()?.map(|to| ("authorization", to));
                let path = if url.base.is_empty() { "/" } else { &url.base };
                self.call(&Address { base: String::new(), ..url.clone() }, Method::GET, path, field, "").await?
            }
            Issuer::WebIdentity { sts, role, token_file } => {
                let token = read(token_file).await?;
                let [role, token] = [role, &token].map(|text| utf8_percent_encode(text.trim(), RESERVED));
                let form = format!(
                    "Action=AssumeRoleWithWebIdentity&Version=2011-06-15&RoleSessionName=rendition\
                     &RoleArn={role}&WebIdentityToken={token}"
                );
                let kind = ("content-type", HeaderValue::from_static("application/x-www-form-urlencoded"));
                let xml = self.call(sts, Method::POST, "/", Some(kind), &form).await?;
                return issued(|name| element(&xml, name));
            }
        };
        let json: serde_json::Value = serde_json::from_str(&json).context("the answer is not JSON")?;
        issued(|name| json[name].as_str().map(str::to_owned))
    }

    async fn call(
        &self,
        server: &Address,
        method: Method,
        path: &str,
        field: Option<(&'static str, HeaderValue)>,
        body: &str,
    ) -> anyhow::Result<String> {
        let (mut head, ()) = Request::builder().method(method).uri(path).body(())?.into_parts();
        if let Some((name, value)) = field {
            head.headers.insert(name, value);
        }
        if head.method != Method::GET {
            head.headers.insert(header::CONTENT_LENGTH, body.len().into());
        }
        let sent = self.client.send(server, head, Body::Whole(body.to_owned().into()), false).await;
        let response = sent.with_context(|| server.to_string())?;
        let (status, text) = (response.status(), text_of(response.into_body()).await);
        ensure!(status.is_success(), "{server} answered {status} {}", element(&text, "Code").unwrap_or_default());
        Ok(text)
    }
}

fn issued(field: impl Fn(&str) -> Option<String>) -> anyhow::Result<(Keys, SystemTime)> {
    let secret = |name| field(name).and_then(|text| text.parse().ok()).with_context(|| format!("no {name} was issued"));
    let expiry = field("Expiration").and_then(|time| humantime::parse_rfc3339(&time.replace("+00:00", "Z")).ok());
    let token = secret("SessionToken").or_else(|_| secret("Token")).ok();
    let keys = Keys { id: secret("AccessKeyId")?, secret: secret("SecretAccessKey")?, token };
    Ok((keys, expiry.context("the keys have no readable Expiration")?))
}
