//! The commands under `users` and `tokens`. None takes a secret as an argument, where others could read it.

use clap::{
    Args, Subcommand,
    builder::{PossibleValuesParser, TypedValueParser},
};
use devsbridge_proto::v1::Role;

const ROLES: [Role; 4] = [Role::Admin, Role::User, Role::Viewer, Role::Worker];

#[derive(Subcommand)]
pub(crate) enum UsersCommand {
    /// Add a user
    #[command(after_help = "Example:\n  devsbridge users add pool --role worker --workspace ada --workspace lab")]
    Add {
        /// Letters, digits, _ and -
        name: String,
        /// An admin may do everything, a user runs sessions, a viewer reads them, and a worker is handed their domains
        #[arg(long, value_parser = role_parser(), default_value = "user")]
        role: Role,
        /// A workspace that the role holds in, or '*' for all; may be repeated [default: one named after the user]
        #[arg(long, value_name = "NAME")]
        workspace: Vec<String>,
        /// Read a password from standard input; without one, the user has only tokens
        #[arg(long)]
        password_stdin: bool,
    },
    /// List the users
    #[command(after_help = "Example:\n  devsbridge users list")]
    List,
    /// Remove a user and their tokens; their sessions stay
    #[command(after_help = "Example:\n  devsbridge users remove ada")]
    Remove {
        /// The user
        name: String,
    },
    /// Set a password, asked for on a terminal and otherwise read from standard input
    #[command(after_help = "Example:\n  devsbridge users password ada < password.txt")]
    Password {
        /// The user [default: you]
        name: Option<String>,
        /// Take the password away, so that only tokens work
        #[arg(long)]
        remove: bool,
    },
}

#[derive(Subcommand)]
pub(crate) enum TokensCommand {
    /// Make a token and print its secret, which is shown this once
    #[command(after_help = "Example:\n  devsbridge tokens create --user ada --label laptop > ada.token")]
    Create {
        #[command(flatten)]
        owner: Owner,
        /// A note on what it is for
        #[arg(long, value_name = "TEXT")]
        label: Option<String>,
    },
    /// List tokens, oldest first
    #[command(after_help = "Example:\n  devsbridge tokens list --user ada")]
    List(Owner),
    /// Make a token stop working
    #[command(after_help = "Example:\n  devsbridge tokens revoke 9c41d07e --user ada")]
    Revoke {
        /// The token's id, as `tokens list` shows it
        id: String,
        #[command(flatten)]
        owner: Owner,
    },
}

#[derive(Args)]
pub(crate) struct Owner {
    /// Whose tokens; only an admin may name someone else [default: you]
    #[arg(long, value_name = "NAME")]
    pub user: Option<String>,
}

pub(crate) fn role_name(role: Role) -> &'static str {
    match role {
        Role::Unspecified => "none",
        Role::Admin => "admin",
        Role::User => "user",
        Role::Viewer => "viewer",
        Role::Worker => "worker",
    }
}

fn role_parser() -> impl TypedValueParser<Value = Role> {
    let named = |name: String| ROLES.into_iter().find(|role| role_name(*role) == name).unwrap_or_default();
    PossibleValuesParser::new(ROLES.map(role_name)).map(named)
}
