//! Where requests to S3 go and how they are signed, by the `AWS_*` variables and the profiles in `~/.aws`.

use std::collections::HashMap;
use std::io;
use std::path::PathBuf;

use configparser::ini::Ini;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};

const SECRETS: [&str; 4] =
    ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "AWS_CONTAINER_AUTHORIZATION_TOKEN"];
/// The sets of variables that each give credentials. With only part of one, the client would ask the EC2 instance.
const CREDENTIAL_SOURCES: [&[&str]; 4] = [
    &["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"],
    &["AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN"],
    &["AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"],
    &["AWS_CONTAINER_CREDENTIALS_FULL_URI", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"],
];

/// The secrets that have been read from profiles.
static PROFILE_SECRETS: parking_lot::Mutex<Vec<String>> = parking_lot::Mutex::new(Vec::new());

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// Masks AWS credentials in a message, as servers quote them back in their errors.
pub fn without_secrets(message: &str) -> String {
    let secrets = SECRETS.into_iter().filter_map(variable).chain(PROFILE_SECRETS.lock().clone());
    secrets
        .filter(|secret| secret.len() > 3)
        .fold(message.to_owned(), |message, secret| message.replace(&secret, "***"))
}

/// The settings of the profile `name`, with those in `credentials` over those in `config`.
fn profile(name: &str) -> io::Result<HashMap<String, String>> {
    let in_config = if name == "default" { name.into() } else { format!("profile {name}") };
    let mut settings = HashMap::new();
    for (path_variable, file, section) in
        [("AWS_CONFIG_FILE", "config", in_config.as_str()), ("AWS_SHARED_CREDENTIALS_FILE", "credentials", name)]
    {
        let path =
            variable(path_variable).map(PathBuf::from).or_else(|| Some(dirs::home_dir()?.join(".aws").join(file)));
        let Some(path) = path.filter(|path| path.is_file()) else { continue };
        // The parser's message is left out, as it could quote a secret.
        let mut sections = Ini::new_cs()
            .load(&path)
            .map_err(|_| io::Error::other(format!("{} is no valid AWS settings file", path.display())))?;
        settings.extend(
            sections
                .remove(section)
                .into_iter()
                .flatten()
                .filter_map(|(key, value)| Some((key.to_lowercase(), value?))),
        );
    }
    Ok(settings)
}

/// A client's builder with the user's endpoint, region and credentials. Without credentials, requests are unsigned.
pub fn configured() -> io::Result<AmazonS3Builder> {
    let named = variable("AWS_PROFILE");
    let profile = profile(named.as_deref().unwrap_or("default"))?;
    let mut builder = AmazonS3Builder::from_env();
    for (key, setting) in [(AmazonS3ConfigKey::Region, "region"), (AmazonS3ConfigKey::Endpoint, "endpoint_url")] {
        if let Some(value) = profile.get(setting).filter(|_| builder.get_config_value(&key).is_none()) {
            builder = builder.with_config(key, value);
        }
    }
    let endpoint = variable("AWS_ENDPOINT_URL_S3").or(builder.get_config_value(&AmazonS3ConfigKey::Endpoint));
    if endpoint.is_some_and(|url| url.starts_with("http://")) {
        builder = builder.with_allow_http(true);
    }

    let is_set = |name: &&str| variable(name).is_some();
    if CREDENTIAL_SOURCES.iter().any(|source| source.iter().all(is_set)) {
        return Ok(builder);
    }
    if let Some([set, unset]) = CREDENTIAL_SOURCES.iter().find(|source| is_set(&source[0])) {
        return Err(io::Error::other(format!("{set} is set without {unset}; set both or neither")));
    }
    if let (Some(id), Some(secret)) = (profile.get("aws_access_key_id"), profile.get("aws_secret_access_key")) {
        let token = profile.get("aws_session_token");
        PROFILE_SECRETS.lock().extend([id, secret].into_iter().chain(token).cloned());
        builder = builder.with_access_key_id(id).with_secret_access_key(secret);
        return Ok(match token {
            Some(token) => builder.with_token(token),
            None => builder,
        });
    }
    // Off EC2, asking the instance for credentials only ends in a long wait, so it must be asked for.
    if variable("AWS_EC2_METADATA_DISABLED").is_some_and(|value| value.eq_ignore_ascii_case("false")) {
        return Ok(builder);
    }
    match named {
        Some(name) => Err(io::Error::other(format!(
            "the AWS profile {name} is absent or has no access key; for one that logs in, set the variables that \
             'aws configure export-credentials --format env' prints"
        ))),
        None => Ok(builder.with_skip_signature(true)),
    }
}
