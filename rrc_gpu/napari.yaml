name: rrc-gpu
display_name: rrc-gpu
categories: ["Image Processing"]
contributions:
  commands:
    - id: rrc-gpu.denoise
      title: Denoise
      python_name: rrc_gpu.viewer.widgets:DenoiseWidget
    - id: rrc-gpu.deblur
      title: Deblur
      python_name: rrc_gpu.viewer.widgets:DeblurWidget
  widgets:
    - command: rrc-gpu.denoise
      display_name: Denoise
    - command: rrc-gpu.deblur
      display_name: Deblur
