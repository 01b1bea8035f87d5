//! The variables that tell a program which domain of which session it is.

use std::{env, io, path};

use devsbridge_transport::{SOCKET_VARIABLE, SPIN_VARIABLE};
use tokio::process::Command;

use crate::platform::write_secret;

/// The variables that name the files for reaching a broker over TLS.
const TLS_VARIABLES: [&str; 5] =
    ["DEVSBRIDGE_CA", "DEVSBRIDGE_CERT", "DEVSBRIDGE_KEY", "SSL_CERT_FILE", "SSL_CERT_DIR"];

/// Names the file that lists the domains of a shared process.
pub(crate) const GROUP_VARIABLE: &str = "DEVSBRIDGE_GROUP_FILE";

#[derive(Clone, Copy)]
pub struct JoinSettings<'a> {
    pub broker: &'a str,
    pub session: &'a str,
    pub domain: &'a str,
    pub token: &'a str,
}

impl JoinSettings<'_> {
    fn variables(self) -> Vec<(&'static str, String)> {
        let own = [
            ("DEVSBRIDGE_BROKER", self.broker),
            ("DEVSBRIDGE_SESSION", self.session),
            ("DEVSBRIDGE_DOMAIN", self.domain),
            ("DEVSBRIDGE_TOKEN", self.token),
        ];
        // Absolute, because the program runs in another folder.
        let file = |name| Some((name, path::absolute(env::var_os(name)?).ok()?.to_string_lossy().into_owned()));
        let tls = TLS_VARIABLES.into_iter().filter(|_| self.broker.starts_with("https://")).filter_map(file);
        own.into_iter().map(|(name, value)| (name, value.to_owned())).chain(tls).collect()
    }

    /// Writes the variables as a shell script that only its owner can read.
    pub fn write_to(self, file: &path::Path) -> io::Result<()> {
        let line = |(key, value): (&str, String)| format!("export {key}='{}'\n", value.replace('\'', r"'\''"));
        write_secret(file, &self.variables().into_iter().map(line).collect::<String>())
    }

    /// The value of a variable in such a script.
    pub fn read(script: &str, key: &str) -> Option<String> {
        let quoted =
            script.lines().find_map(|line| line.strip_prefix("export ")?.strip_prefix(key)?.strip_prefix("='"))?;
        Some(quoted.strip_suffix('\'')?.replace(r"'\''", "'"))
    }

    /// Gives a process these settings, in place of the credentials of whoever starts it.
    pub fn give_to(self, command: &mut Command) {
        command.env_remove("DEVSBRIDGE_USER").env_remove("DEVSBRIDGE_PASSWORD").env_remove("DEVSBRIDGE_SITE_TOKEN");
        command.env_remove(SOCKET_VARIABLE).env_remove(SPIN_VARIABLE);
        command.env_remove(GROUP_VARIABLE);
        // Otherwise a Python model that walks a set of strings could do so in another order each time.
        command.env("PYTHONHASHSEED", env::var_os("PYTHONHASHSEED").unwrap_or_else(|| "0".into()));
        command.envs(self.variables());
    }
}
