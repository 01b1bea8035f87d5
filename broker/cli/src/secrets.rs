//! Where tokens and passwords come from: variables, private files and standard input, and never arguments.

use std::{
    env, fs,
    io::{self, IsTerminal},
    path::Path,
};

use devsbridge_runner::{Error, platform::write_secret, server::new_token};
use devsbridge_sdk::{Client, Connection};

/// The token in a variable, unless that is unset or empty.
pub fn token_from_env(variable: &str) -> Option<String> {
    env::var(variable).ok().map(|token| token.trim().to_owned()).filter(|token| !token.is_empty())
}

/// A client of a standing broker, with the credentials in the environment.
pub(crate) fn connect(broker: &str) -> Result<Client, Error> {
    Ok(Client::new(&Connection::from_env_for(broker)?))
}

/// The token in a file, which is made if it is not there.
pub(crate) fn stored_token(path: &Path) -> io::Result<String> {
    if !path.exists() {
        write_secret(path, &format!("{}\n", new_token()))?;
        fs::File::open(path)?.sync_all()?;
    }
    let token = unmarked(&fs::read_to_string(path)?).trim().to_owned();
    if token.is_empty() || token.contains('\0') {
        return Err(io::Error::other(format!("{} is empty or damaged; delete it to get a new token", path.display())));
    }
    Ok(token)
}

/// The first line of standard input. A terminal does not show it.
pub(crate) fn read_password() -> Result<String, Error> {
    let line = if io::stdin().is_terminal() {
        let terminal = console::Term::stderr();
        terminal.write_str("Password: ").and_then(|()| terminal.read_secure_line())
    } else {
        io::stdin().lines().next().unwrap_or_else(|| Ok(String::new())).map(|line| unmarked(&line).to_owned())
    };
    match line {
        Ok(password) if password.is_empty() => Err(Error::bad_input("there is no password on standard input")),
        line => line.map_err(|error| Error::bad_input(format!("cannot read the password: {error}"))),
    }
}

/// Without the byte-order mark that an editor may have put first.
fn unmarked(text: &str) -> &str {
    text.trim_start_matches('\u{feff}')
}
