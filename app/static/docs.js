// The default validator is an online service.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#reference", tryItOutEnabled: true, validatorUrl: null });
