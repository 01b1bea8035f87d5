//! A run from start to end. In order: `prepare.rs` checks the plan and creates the session, `supervise.rs` starts and
//! watches the domains, and `conclude.rs` completes the results folder.

mod broker;
mod conclude;
mod delay;
mod domains;
mod groups;
mod in_process;
mod loop_notice;
mod model_files;
mod placeholder;
mod prepare;
mod site;
mod supervise;
mod upload;

use devsbridge_experiment::Plan;
use devsbridge_proto::v1::FlatModel;

use crate::{Run, RunOptions, Runner, Update};
use prepare::{Job, Mode};

impl Runner {
    /// Starts a run, and returns at once. Any error, even one in the plan, comes from [`Run::wait`].
    ///
    /// `on_update` is called on the run's thread, where an embedded broker waits for it, so slow work belongs behind a
    /// channel. It is dropped just before the run's result is ready.
    pub fn start(&self, plan: Plan, options: RunOptions, on_update: impl FnMut(Update) + Send + 'static) -> Run {
        let runner = self.clone();
        Run::spawn(on_update, async move |caller| {
            let job = Job::prepare(&runner, caller, plan, options, Mode::Simulate)?;
            job.execute(job.claim_folder()?, None).await
        })
    }

    /// Loads the plan's models and checks its links, without simulating. The result is the flattened model, with the
    /// ports that its domains have described.
    pub fn check(
        &self,
        plan: Plan,
        options: RunOptions,
        on_update: impl FnMut(Update) + Send + 'static,
    ) -> Run<FlatModel> {
        let runner = self.clone();
        Run::spawn(on_update, async move |caller| {
            let job = Job::prepare(&runner, caller, plan, options, Mode::Check)?;
            job.execute(job.claim_folder()?, None).await?;
            Ok(job.described_model.take().unwrap_or_else(|| job.structure.to_message()))
        })
    }

    /// Starts a session at a standing broker, and leaves it to that broker. The result is the session's id.
    pub fn submit(
        &self,
        plan: Plan,
        options: RunOptions,
        on_update: impl FnMut(Update) + Send + 'static,
    ) -> Run<String> {
        let runner = self.clone();
        Run::spawn(on_update, async move |caller| {
            Job::prepare(&runner, caller, plan, options, Mode::Simulate)?.submit().await
        })
    }
}
