//! A whole run in one thread, where a seed decides which domain answers next.

use std::time::Duration;

use devsbridge_kernel::{DomainId, Kernel, Settings, Structure, Tuning, Wiring};
use devsbridge_proto::v1::{Experiment, Failure, Grant, Report, Setup, Tag, Value};
use devsbridge_sdk::{Engine, internal::Stepper};

pub(crate) type Trace = Vec<(Tag, String, String, Value)>;

pub(crate) struct Federation {
    pub kernel: Kernel,
    pub trace: Trace,
    pub previews_taken: usize,
    /// Errors that domains reported, whether or not they stood.
    pub errors: usize,
    /// The tags at which domains asked for the run to end, whether or not that stood.
    pub end_requests: Vec<Tag>,
    pub most_snapshots: usize,
    /// Every grant, with its horizon.
    pub grants: Vec<(DomainId, Tag)>,
    /// Changes a report on its way to the kernel.
    pub tamper: fn(&mut Report),
    /// By domain: the latest transition that it has reported.
    lasts: Vec<Option<Tag>>,
    steppers: Vec<Stepper<Box<dyn Engine>>>,
    /// `None` stands for `Start`.
    in_flight: Vec<(DomainId, Option<Grant>)>,
    rng: fastrand::Rng,
}

impl Federation {
    pub(crate) fn new(experiment: &Experiment, load: impl Fn(&Setup) -> Box<dyn Engine>) -> Self {
        Self::tuned(experiment, 0, Tuning::default(), 4096, load)
    }

    pub(crate) fn tuned(
        experiment: &Experiment,
        seed: u64,
        tuning: Tuning,
        batch_rows: usize,
        load: impl Fn(&Setup) -> Box<dyn Engine>,
    ) -> Self {
        let model = experiment.model.as_ref().unwrap();
        let settings = Settings { tuning, ..Settings::new(experiment).unwrap() };
        // With no time for a batch every step counts as long, and a domain answers at each chance that it has.
        let batch_time = if seed % 7 == 6 { Duration::ZERO } else { Duration::MAX };
        let mut steppers = Vec::new();
        for domain in Structure::new(model, &[]).unwrap().domains() {
            let (name, domain) = (domain.name.clone(), Some(domain.spec.clone()));
            let setup = Setup { name, domain, resolution: settings.resolution, ..Default::default() };
            steppers.push(
                Stepper::new(load(&setup), &setup)
                    .with_batch(batch_rows, batch_time)
                    .with_snapshot_interval(1 + seed as u32 % 5),
            );
        }
        let descriptions: Vec<_> = steppers.iter().map(|stepper| Some(stepper.description())).collect();
        let mut kernel = Kernel::new(Wiring::new(model, &descriptions, &settings).unwrap(), settings);
        kernel.insert(&experiment.events).unwrap();
        let in_flight = DomainId::all(steppers.len()).map(|id| (id, None)).collect();
        let rng = fastrand::Rng::with_seed(seed);
        Self {
            kernel,
            trace: Vec::new(),
            previews_taken: 0,
            errors: 0,
            end_requests: Vec::new(),
            most_snapshots: 0,
            grants: Vec::new(),
            tamper: |_| {},
            lasts: vec![None; steppers.len()],
            steppers,
            in_flight,
            rng,
        }
    }

    /// Lets one domain answer. Returns false if none had anything to answer.
    pub(crate) fn answer_one(&mut self) -> bool {
        if self.in_flight.is_empty() {
            return false;
        }
        let (id, grant) = self.in_flight.swap_remove(self.rng.usize(..self.in_flight.len()));
        let stepper = &mut self.steppers[id.index()];
        let mut report = match grant {
            Some(grant) => stepper.run(grant),
            None => stepper.start(&self.kernel.wiring().start(id)),
        };
        self.errors += usize::from(report.error.is_some());
        self.end_requests.extend(report.last.filter(|_| report.ends_run));
        self.most_snapshots = self.most_snapshots.max(stepper.snapshots());
        self.lasts[id.index()] = report.last;
        (self.tamper)(&mut report);
        self.kernel.handle_report(id, report);
        true
    }

    pub(crate) fn step(&mut self) -> bool {
        while let Some((id, grant)) = self.kernel.poll_grant() {
            self.previews_taken += usize::from(grant.preview_taken);
            self.grants.push((id, grant.horizon.unwrap()));
            self.in_flight.push((id, Some(grant)));
        }
        self.take_rows();
        self.kernel.move_cut(false) || self.answer_one()
    }

    pub(crate) fn take_rows(&mut self) {
        while let Some(row) = self.kernel.poll_row() {
            self.trace.push((row.tag, row.model.into(), row.port.into(), row.value));
        }
    }

    pub(crate) fn last_steps(&self) -> impl Iterator<Item = (String, Option<Tag>)> {
        self.kernel.wiring().structure().domains().iter().map(|it| it.name.clone()).zip(self.lasts.clone())
    }

    pub(crate) fn run(&mut self) -> Option<Failure> {
        while self.step() {}
        assert!(self.kernel.is_idle());
        self.kernel.outcome()
    }
}
