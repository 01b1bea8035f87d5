//! `ModelStructureService`.

use devsbridge_kernel::Structure;
use devsbridge_proto::v1::{
    GetModelStructureRequest, GetModelStructureResponse, SubmitModelStructureRequest, SubmitModelStructureResponse,
    ValidateModelStructureRequest, ValidateModelStructureResponse,
    model_structure_service_server::ModelStructureService,
};
use tonic::{Request, Response};

use super::{Reply, Services};
use crate::error::Error;

#[tonic::async_trait]
impl ModelStructureService for Services {
    async fn submit_model_structure(
        &self,
        request: Request<SubmitModelStructureRequest>,
    ) -> Reply<SubmitModelStructureResponse> {
        let SubmitModelStructureRequest { session_id, model } = request.into_inner();
        let session = self.registry.get(&session_id)?;
        session.submit(model.unwrap_or_default())?;
        Ok(Response::new(SubmitModelStructureResponse { domain_tokens: self.registry.issue_tokens(&session) }))
    }

    async fn validate_model_structure(
        &self,
        request: Request<ValidateModelStructureRequest>,
    ) -> Reply<ValidateModelStructureResponse> {
        let structure = Structure::new(&request.into_inner().model.unwrap_or_default(), &[]).map_err(Error::Invalid)?;
        Ok(Response::new(ValidateModelStructureResponse { flat: Some(structure.to_message()) }))
    }

    async fn get_model_structure(
        &self,
        request: Request<GetModelStructureRequest>,
    ) -> Reply<GetModelStructureResponse> {
        let (model, flat) = self.registry.get(&request.get_ref().session_id)?.model();
        Ok(Response::new(GetModelStructureResponse { model, flat: Some(flat) }))
    }
}
